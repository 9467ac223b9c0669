"""From what stood out to named and measured arrivals."""
