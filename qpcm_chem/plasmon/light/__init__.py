"""A structure in light: as a uniform field, or as plane waves. `lit.py` has what both give."""
