"""`python -m pmfrac.benchmark` measures time, memory and iterations against their targets."""
