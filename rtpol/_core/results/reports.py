"""The fixed terms of what a worker reports, which the service knows without loading a worker's code."""

STATES = ("waiting", "incomplete", "warming_up", "running", "degraded", "paused", "stale", "failed")  # of a sensor

DELAY_BOUNDS_S = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 10.0)  # of the triggers' histogram
