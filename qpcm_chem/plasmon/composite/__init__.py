"""Structures of several materials, or on a substrate."""
