"""What is computed of a coupled system: each observable with its options, text and figures."""
