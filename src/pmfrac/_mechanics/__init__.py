"""Elasticity with frictional contact: from pressures to volume change and opening."""
