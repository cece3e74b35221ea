"""Meshes that are blocks of hexahedra, and other gradings of the same blocks."""
