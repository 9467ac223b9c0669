"""Eigen-solvers and polarization attributes, each formula once."""
