"""The README's example. Draws tracking.png."""

import truecov as tc
from matplotlib.figure import Figure

assumed, _ = tc.examples.unestimated_disturbances()
truth = assumed.add(
    tc.GaussMarkov("drag", sigma=4, tau=16.725, dynamics={"velocity": 0.5}),
    tc.Bias("range bias", sigma=2 / 3, measurement=[1]),
)
result = tc.analyze(assumed, truth, budget=True)
runs = tc.monte_carlo(assumed, truth, trials=1000, seed=1)

figure = Figure((10, 3.4), layout="constrained")
left, right = figure.subplots(1, 2)
tc.plot.errors(result, "position", runs=runs, ax=left)
tc.plot.budget(result, "position", ax=right)
figure.savefig("tracking.png")
