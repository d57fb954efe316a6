"""One time step of mechanics, of flow, or of both together."""
