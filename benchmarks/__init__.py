"""Measurements of speed, memory and cost. Nothing here is part of the installed product."""
