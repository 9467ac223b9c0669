"""Files and payloads: reading them, and writing them."""
