"""The SeedLink client."""
