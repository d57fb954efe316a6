"""Meshes, norms and checks that studies of several kinds use."""
