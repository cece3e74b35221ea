"""Geometry, refinement, and carrying values between meshes."""
