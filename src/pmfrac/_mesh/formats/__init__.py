"""One reader for each kind of mesh file. Each gives a RawMesh, and none of them splits a cell."""
