"""Several molecules, which couple to each other directly and through the structure."""
