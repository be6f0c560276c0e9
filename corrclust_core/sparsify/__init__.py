"""Spectral sparsifiers: edges are kept with a probability that follows their effective resistance."""
