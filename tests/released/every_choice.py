"""Gives each argument that is a choice of words each of them. A record keeps a copy."""

import numpy as np
import truecov as tc
from truecov.applications import attitude

model = tc.Model(F=1, Q=1, H=1, R=1, P0=1, steps=3)
for method in "auto", "srif", "ud", "potter", "carlson", "joseph", "kalman", "information":
    tc.estimate(model, [1, 2, 3], method=method)
    tc.Filter(model, method)
tc.estimate(model, [1, 2, 3], method="epoch-state")
tc.Filter(model, "epoch-state")
for smoother in "auto", "sris", "dyer-mcreynolds", "rts", "mbf", "two-filter", None:
    tc.estimate(model, [1, 2, 3], smoother=smoother)
for keep in "full", "diagonal":
    result = tc.analyze(model, keep=keep, budget="channels")
    tc.monte_carlo(model, trials=2, keep=keep)
for stage in "predicted", "filtered", "smoothed":
    tc.Requirement("x0", 1, stage).check(result)
    tc.Objective("x0", stage)(result)
steered = tc.analyze(model.replace(B=1), target=1, control=0.5)
for stage, name in ("mapped", "x0"), ("dispersion", "x0"), ("command", "c0"):
    tc.Requirement(name, 1, stage).check(steered)
for search in "auto", "exhaustive", "greedy":
    tc.select_states(model.add(tc.Bias("b", 1, measurement=1)), ["b"], "x0", search=search)
for over in "mean", "worst":
    tc.tune(model.replace, [model], {"R": (0.5, 2)}, "x0", over=over)
for method in "DOP853", "RK45", "Radau", "BDF", "LSODA":
    tc.linearize(lambda t, x: -x, lambda t, x: x, [1], [0, 1], R=1, P0=1, method=method)

times, inertia = 15.0 * np.arange(4), (0.5227, 1)
true = attitude.propagate([0, 0.6, 0, 0.8], [0.002162, 0, 0.09665], times, inertia=inertia)
reference = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 1]], float)
body = attitude.to_rotation(true.quaternion).apply(reference)
for method in "momentum", "attitude":
    attitude.solve_spinner(times, body, reference, inertia=inertia, method=method, seed=1)
