"""Predictors of the distance between two vertices: 0 is surely together, 1 surely apart."""
