"""Result files, checkpoints and the report. Importing this package does not start MPI."""
