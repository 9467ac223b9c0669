"""The service: workers, checkpoints, metrics and the web pages."""
