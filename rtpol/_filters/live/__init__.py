"""`du-live`: a noise-whitened Wiener filter that runs one second behind the ground."""
