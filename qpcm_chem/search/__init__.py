"""The search for a job's best values, on an interpolation between few solves."""
