"""Airfoil sections, and starting meshes round them. Points of the plane are complex numbers."""
