"""foamadapt's Newton solver for compressible flow."""
