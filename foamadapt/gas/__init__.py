"""Steady compressible flow: reading its cases, Newton's method, goals and adjoints."""
