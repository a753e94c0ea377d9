"""Results as data: arrays that average and stack themselves, the summary, and stored files."""
