"""Geometry, refinement, and mapping values between meshes."""
