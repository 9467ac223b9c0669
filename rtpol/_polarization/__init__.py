"""The mathematics: eigen-solvers, attributes, spectral matrices, noise estimates and transforms."""
