"""Studies in which flow and mechanics act on each other."""
