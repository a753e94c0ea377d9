"""The public classes. They check arguments, convert nm and eV, and delegate."""
