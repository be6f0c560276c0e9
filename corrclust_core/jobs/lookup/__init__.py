"""Says who is in which cluster of a state, now or at an earlier time. It writes nothing."""
