"""Telling people of earthquakes, through Apprise."""
