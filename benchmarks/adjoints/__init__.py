"""Short cuts to the fine adjoint. Each module is a command: python -m benchmarks.adjoints.NAME."""
