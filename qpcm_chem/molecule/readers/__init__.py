"""One module for each kind of file that holds a molecule or its transitions."""
