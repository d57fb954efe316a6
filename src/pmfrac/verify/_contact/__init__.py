"""Studies of elasticity and frictional contact, under prescribed pressures."""
