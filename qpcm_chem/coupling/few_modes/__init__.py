"""A few lossy modes in the place of any structure, and their master equation."""
