"""MPI and PETSc helpers. Importing the package itself starts neither."""
