"""Setting up a daemon: writing its configuration, and checking it."""
