"""Putting a sensor's records in order, lining its channels up, and orienting them."""
