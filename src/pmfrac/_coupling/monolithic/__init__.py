"""Newton's method on pressures, contact states and conductivities together.

The solid's volumes, the flow's volumes and the openings that the conductivity follows are separate
unknowns, which agree only at a solution. So no iterate has to be an equilibrium of the solid under
given pressures, which a block that floats in its fluid does not have.
"""
