"""`transient`: an unsteady solver, run with refinement inside it."""
