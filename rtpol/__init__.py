"""Real-time polarization filters and triggers for three-component seismic data.

The names in `__all__` are the public library. Components are ordered Z (up), N, E; times are UTC.
"""
