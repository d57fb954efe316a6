"""Fracture networks from the files in which they are published."""

from pmfrac.mesher._reading.network import LAYOUTS, Network, read_network

__all__ = ["LAYOUTS", "Network", "read_network"]
