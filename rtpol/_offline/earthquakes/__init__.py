"""Earthquakes from recordings and from picks."""
