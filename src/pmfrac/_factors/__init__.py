"""A sparse direct solver for small systems that are factorised, or solved, thousands of times.

PETSc's own factors use no dense kernels, and MUMPS spends its time on the upkeep of tiny fronts.
Neither lets a solve stop half way, which is all that a Schur complement needs.
"""
