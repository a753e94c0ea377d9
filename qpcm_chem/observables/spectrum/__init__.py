"""The polarizabilities and cross-sections, which every result has."""
