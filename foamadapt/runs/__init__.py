"""The run folder: its settings, its lock, its records and its result."""
