"""Studies of heat: alone, and with the flow and the solid."""
