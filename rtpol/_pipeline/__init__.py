"""One sensor's path from records to outputs, without I/O."""
