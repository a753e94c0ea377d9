"""Runs, comparisons, scans and distributions of sizes. None of them names an observable."""
