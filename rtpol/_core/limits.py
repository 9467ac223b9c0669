"""Stated limits. Input past one is refused, so that it can never size a buffer."""

MIN_RATE_HZ = 0.01
MAX_RATE_HZ = 5000.0
MAX_WINDOW_S = 86_400.0
MAX_WINDOW_SAMPLES = 1_000_000
MAX_RECORD_BYTES = 65_536
MAX_INFO_BYTES = 32 * 2**20
MAX_FUTURE_S = 600.0
MAX_AMPLITUDE = 1e18
