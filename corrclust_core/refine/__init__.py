"""Refinement: annealed vertex moves and multilevel group moves, for the general objective."""
