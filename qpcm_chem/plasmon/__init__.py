"""Boundary operators, geometric modes and their quantisation."""
