"""The patterns that a structure's polarisation is a sum of, grown for the sources beside it."""
