"""Streaming filters, one method a module."""
