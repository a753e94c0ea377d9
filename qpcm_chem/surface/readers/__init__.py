"""One module for each family of mesh files. Each gives nodes and blocks of cells."""
