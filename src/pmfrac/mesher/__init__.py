"""`python -m pmfrac.mesher` meshes a box with fractures that are listed in a CSV file."""
