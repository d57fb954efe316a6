"""Studies of the fault laws."""
