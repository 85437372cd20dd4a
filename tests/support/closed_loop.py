"""A cart that three burns steer towards the origin, with a thruster and a sensor that are off."""

import numpy as np
import truecov as tc

BURNS = 3, 10, 17


def cart():
    """Both models, and the options of their analysis."""
    assumed = tc.Model(
        F=[[1, 1], [0, 1]],
        B=[1, 1],
        Q=[0, 1e-4],
        H=[1, 0],
        R=1,
        P0=[100, 1],
        x0=[50, 0],
        steps=21,
        states=["x", "v"],
        units=["m", "m/s"],
        commands=["burn"],
    )
    truth = assumed.replace(B=[1.05, 1.05]).add(tc.Bias("b", 2, measurement=1))
    gain = np.zeros((21, 1, 2))
    gain[BURNS, 0] = [[0.9 / (20 - step), 1] for step in BURNS]
    return assumed, truth, {"target": 20, "control": gain}
