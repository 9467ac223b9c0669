"""Sensors: their names, records, metadata and units."""
