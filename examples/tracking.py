"""Draws the README's figure, as tracking.png."""

import truecov as tc
from matplotlib.figure import Figure

assumed, truth = tc.examples.unestimated_disturbances()
result = tc.analyze(assumed, truth, budget=True)
runs = tc.monte_carlo(assumed, truth, trials=1000, seed=1)

figure = Figure((10, 3.4), layout="constrained")
left, right = figure.subplots(1, 2)
tc.plot.errors(result, "position", runs=runs, ax=left)
tc.plot.budget(result, "position", ax=right)
figure.savefig("tracking.png")
