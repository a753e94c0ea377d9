"""Boundary operators: discretisation, quadrature and the tree."""
