"""The configuration file's schema, and loading it."""
