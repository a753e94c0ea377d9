"""Geometries, excited states, their potentials and rigid motion."""
