"""The ring's nominal densities, as tools/fit_ring_densities.py writes them.

They are means over 2012-03-20 in the ring's plane, with F10.7 = 140 and Ap = 15.
The air is NRLMSISE-00 from pymsis 0.13.0, and the plasma is from PyIRI 0.1.7 with the CCIR maps.
"""

import numpy as np

from ._case import EARTH_RADIUS
from ._ring_layers import Layer

# In kg/m³, within 15 km of the orbit. The fit is off by at most 0.2%.
_AIR = [
    [-31.8402, 103876],
    [0.1877, 5873],
    [0.1002, -1212],
    [-0.0141, 3539],
    [-0.0059, 97],
    [0.0096, 726],
    [0.0063, -739],
    [0.0122, -1409],
    [-0.0011, -68],
    [-0.0063, -331],
    [-0.0001, 68],
    [-0.0001, -446],
    [-0.0001, 61],
    [0.0008, -8],
    [-0.0001, 46],
    [-0.0010, 24],
    [-0.0004, -25],
    [-0.0001, -30],
    [0.0001, 7],
    [0.0003, 21],
    [-0.0001, 14],
]
AIR = Layer(EARTH_RADIUS + 790e3, np.array(_AIR))

# In electrons/m³, along the crosslinks. Their delays are off by at most 1.2%.
_PLASMA = [
    [25.2334, 144335],
    [0.0095, 14910],
    [0.0219, 1957],
    [0.9065, -13218],
    [-0.0048, -677],
    [-0.0830, -7415],
    [0.0739, -2236],
    [0.1555, -9103],
    [-0.0211, -190],
    [-0.0532, 528],
    [0.0496, -1652],
    [0.0655, -4400],
    [0.0028, -392],
    [0.0261, -468],
    [0.0137, -1494],
    [0.0050, -2662],
    [0.0144, -641],
    [0.0259, 328],
    [0.0133, -1401],
    [-0.0159, -492],
    [0.0131, -543],
]
PLASMA = Layer(EARTH_RADIUS + 550e3, np.array(_PLASMA))
