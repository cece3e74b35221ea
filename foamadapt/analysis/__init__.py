"""One condition on one mesh: the solve, the estimate and their record."""
