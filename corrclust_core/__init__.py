"""Correlation clustering without Beam."""
