"""A projectile and an orbit, as the arguments of `linearize`, and as problems for the oracle."""

import numpy as np
from extended_filter import COMPLEX, Problem


def _runge_kutta(rates, dt):
    def step(t, x):
        a = rates(x)
        b = rates(x + dt / 2 * a)
        c = rates(x + dt / 2 * b)
        return x + dt / 6 * (a + 2 * b + 2 * c + rates(x + dt * c))

    return step


def projectile(xp=np):
    """Four states with drag, seen in range and elevation."""

    def rates(x):
        drag = 1e-4 * xp.sqrt(x[2] ** 2 + x[3] ** 2)
        return xp.array([x[2], x[3], -drag * x[2], -drag * x[3] - 9.81])

    def radar(t, x):
        return xp.array([xp.sqrt(x[0] ** 2 + x[1] ** 2), xp.arctan2(x[1], x[0])])

    return dict(
        dynamics=_runge_kutta(rates, 0.5),
        measurement=radar,
        discrete=True,
        times=0.5 * np.arange(100),
        x0=[2e4, 1e4, -300, 200],
        P0=[1e4, 1e4, 100, 100],
        Q=[0, 0, 0.1, 0.1],
        R=[25, 1e-6],
    )


def orbit(xp=np):
    """Six states with J2, seen in range and range rate."""

    def rates(x):
        square = x[0] ** 2 + x[1] ** 2 + x[2] ** 2
        pull, bulge, z = (
            -3.986e14 / (square * xp.sqrt(square)),
            6.606e10 / square,
            5 * x[2] ** 2 / square,
        )
        across, along = pull * (1 + bulge * (1 - z)), pull * (1 + bulge * (3 - z))
        return xp.array([x[3], x[4], x[5], across * x[0], across * x[1], along * x[2]])

    def station(t, x):
        d = [x[0] - 4e6, x[1] - 3e6, x[2] - 3.9e6]
        distance = xp.sqrt(d[0] ** 2 + d[1] ** 2 + d[2] ** 2)
        return xp.array([distance, (d[0] * x[3] + d[1] * x[4] + d[2] * x[5]) / distance])

    return dict(
        dynamics=_runge_kutta(rates, 10),
        measurement=station,
        discrete=True,
        times=10.0 * np.arange(200),
        x0=[757700, 5222607, 4851500, 2213.21, 4678.34, -5371.3],
        P0=[1e4] * 3 + [0.01] * 3,
        Q=[0] * 3 + [1e-8] * 3,
        R=[1, 1e-4],
    )


def problem(mission):
    own = mission(COMPLEX)
    return Problem(
        lambda k, x: own["dynamics"](own["times"][k], x),
        lambda k, x: own["measurement"](own["times"][k], x),
        np.array(own["x0"]),
        *(np.diag(np.array(own[name], float)) for name in ("P0", "Q", "R")),
    )
