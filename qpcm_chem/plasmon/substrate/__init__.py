"""Waves over a half-space: its reflection, and light from above."""
