"""Earthquakes as files, and what they are made from as messages."""
