"""OpenFOAM's own discrete equations, held by the kernel."""
