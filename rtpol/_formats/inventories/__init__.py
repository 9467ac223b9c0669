"""Station metadata from files, from ObsPy and from FDSN station services."""
