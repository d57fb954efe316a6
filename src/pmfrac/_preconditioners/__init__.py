"""What the Krylov solvers of flow and heat share, on systems that are too large to factorise."""
