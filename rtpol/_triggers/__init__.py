"""One sensor's streaming detector."""
