"""SeedLink: the protocol without I/O, a client and a replay server."""
