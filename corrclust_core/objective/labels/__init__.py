"""What labels show: which settings are best, how accurate a clustering is, and which pairs to ask about next."""
