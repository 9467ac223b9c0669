"""Signal processing: filters, transforms, spectral matrices and the noise spectrum."""
