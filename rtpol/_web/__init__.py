"""The HTTP server: dashboard, API and metrics."""
