"""Summaries, plots and result files."""
