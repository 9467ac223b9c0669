"""`rtpol demo`."""
