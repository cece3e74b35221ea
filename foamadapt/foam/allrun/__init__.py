"""Following a case's Allrun up to its solver, in a copy and with no shell."""
