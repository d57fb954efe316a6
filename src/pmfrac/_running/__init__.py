"""One run of a case, from Python or from the command line."""
