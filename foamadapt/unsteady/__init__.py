"""An unsteady solver, run with refinement inside it."""
