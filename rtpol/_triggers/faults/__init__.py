"""Telling faults of the recording from ground motion, and mending them in the detector's copy of the data."""
