"""Earthquakes over HTTP, and the waveforms that are kept of each."""
