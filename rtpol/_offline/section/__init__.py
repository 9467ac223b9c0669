"""Record sections, filtered across stations."""
