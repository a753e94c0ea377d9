"""Units, errors, checks, files and threads."""
