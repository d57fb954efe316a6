"""The colours of curves, categories and fields."""

from functools import cache

import numpy as np

from pmfrac._arrays import Indices

COLOURS = (
    *("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00"),
    *("#56b4e9", "#7b3294", "#8c564b", "#9aa000", "#333333"),
)
STATE_COLOURS = {
    "open": "#2f9be0",
    "stick": "#8a8f98",
    "slip": "#d9300c",
    "stick, after slip": "#f2b134",
}

# Nine samples of each of these colour maps of matplotlib, which is slow to import. "grey-plasma"
# starts from grey, so that what has not moved recedes.
_RAMPS = {
    "viridis": "440154 472d7b 3b528b 2c728e 21918c 28ae80 5ec962 addc30 fde725",
    "plasma": "0d0887 4c02a1 7e03a8 aa2395 cc4778 e66c5c f89540 fdc527 f0f921",
    "grey-plasma": "bdbdbd fdc527 f89540 e66c5c cc4778 aa2395 7e03a8 4c02a1 0d0887",
    "cividis": "00224e 1a386f 434e6c 61656f 7d7c78 9b9476 bcae6c dec958 fee838",
    "coolwarm": "3b4cc0 6282ea 8db0fe b9d0f9 dddcdc f5c4ac f4987a dd5f4b b40426",
}


def as_bytes(colours: str) -> Indices:
    """Turn hexadecimal colours into rows of red, green and blue."""
    return np.frombuffer(bytes.fromhex(colours.replace("#", "")), np.uint8).reshape(-1, 3)


@cache
def ramp(name: str, count: int) -> Indices:
    """Give so many colours of a colour map, from low to high."""
    stops = as_bytes(_RAMPS[name])
    places = np.linspace(0, len(stops) - 1, count)
    channels = [np.interp(places, range(len(stops)), channel) for channel in stops.T]
    return np.rint(channels).T.astype(np.uint8)


def ramp_names(name: str, count: int) -> list[str]:
    """Give the same colours as hexadecimal text."""
    return ["#" + colour.tobytes().hex() for colour in ramp(name, count)]
