"""States with bands: how vibrations and broadening enter the coupled response."""
