"""Streaming detectors, and the coincidence of their triggers across stations."""
