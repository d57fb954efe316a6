"""Conduction and advection of heat, in rock and fractures, on the flow's kind of graph."""
