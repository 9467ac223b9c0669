"""The main process. It does no signal processing."""
