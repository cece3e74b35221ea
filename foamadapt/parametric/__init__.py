"""One mesh for a range of operating conditions (Dornier et al., 2024)."""
