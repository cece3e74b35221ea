"""Each command, from its options to its run folder."""
