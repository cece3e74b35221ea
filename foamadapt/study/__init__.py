"""The loop, its options and the run folder."""
