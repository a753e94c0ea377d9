"""Closed, oriented meshes: reading, repair and shapes."""
