"""Dielectric functions: tables, analytic models, poles and fitting."""
