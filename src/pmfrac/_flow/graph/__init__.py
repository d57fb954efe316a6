"""The nodes and links on which everything that flows is conserved."""
