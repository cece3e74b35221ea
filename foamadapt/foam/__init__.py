"""The only code that knows OpenFOAM's files, processes and versions."""
