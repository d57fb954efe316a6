"""The bedded rock of the studies, and its constants in plane strain with the bedding along x."""

import numpy as np

YOUNG, YOUNG_NORMAL, SHEAR_NORMAL, POISSON, POISSON_NORMAL = 5.4e9, 3e9, 1.5e9, 0.25, 0.15
CLAY: dict[str, object] = {
    "rock_young": YOUNG,
    "rock_poisson": POISSON,
    "rock_young_normal": YOUNG_NORMAL,
    "rock_poisson_normal": POISSON_NORMAL,
    "rock_shear_normal": SHEAR_NORMAL,
    "rock_bedding_normal": (0, 1),
}
_MIXED = -POISSON_NORMAL * (1 + POISSON) / YOUNG_NORMAL
#: From the stresses xx and yy to those strains.
COMPLIANCE = np.array(
    [
        [(1 - POISSON**2) / YOUNG, _MIXED],
        [_MIXED, 1 / YOUNG_NORMAL - YOUNG * (POISSON_NORMAL / YOUNG_NORMAL) ** 2],
    ]
)
#: Lekhnitskii's k and n: the product and the sum of the sizes of his two roots.
ROOT_PRODUCT = float(np.sqrt(COMPLIANCE[1, 1] / COMPLIANCE[0, 0]))
ROOT_SUM = float(np.sqrt(2 * ROOT_PRODUCT + (2 * _MIXED + 1 / SHEAR_NORMAL) / COMPLIANCE[0, 0]))
#: What stands for 1 / E' under a crack's traction along the bedding, and across it.
CRACK_COMPLIANCES = COMPLIANCE[0, 0] * ROOT_SUM / 2 * np.array([1, ROOT_PRODUCT])
