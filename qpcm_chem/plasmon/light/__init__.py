"""A structure in a uniform field or in plane waves. `illuminated.py` has what both give."""
