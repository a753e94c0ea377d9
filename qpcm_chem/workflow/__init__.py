"""Job files and what is done with them: check, run, compare, scan."""
