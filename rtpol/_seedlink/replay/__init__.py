"""A SeedLink server that replays recordings."""
