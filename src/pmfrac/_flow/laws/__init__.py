"""Capillary pressure and relative permeability as functions of saturation."""
