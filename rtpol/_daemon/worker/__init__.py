"""A worker process: its share of the stations, from SeedLink to MQTT."""
