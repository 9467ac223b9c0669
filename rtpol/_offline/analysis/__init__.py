"""Polarization attributes of recordings."""
