"""Meshes: read and checked on one rank, then distributed."""
