"""Clusterings of one graph over time: its periods, and how clusters carry over between them."""
