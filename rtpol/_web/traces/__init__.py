"""Recent waveforms for the dashboard. They are kept in the workers."""
