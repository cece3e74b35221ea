"""Ranges of operating conditions, and the points at which they are sampled."""
