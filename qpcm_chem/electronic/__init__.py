"""The SCF and the excited-state solvers."""
