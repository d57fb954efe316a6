"""Darcy flow in rock and fractures: from volume change and opening to pressures."""
