"""Studies of flow in rigid rock."""
