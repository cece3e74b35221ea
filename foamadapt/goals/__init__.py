"""The numbers that users care about, each defined once for every backend."""
