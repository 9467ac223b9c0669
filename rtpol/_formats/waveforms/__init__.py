"""Recordings in files and archives."""
