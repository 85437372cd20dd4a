"""A gyro with a scale factor, and a misaligned star tracker. Draws star_tracker.png."""

import truecov as tc
from matplotlib.figure import Figure

case = tc.applications.gyro_star_tracker()
result = tc.analyze(*case, outputs=case.outputs, budget=True)
runs = tc.monte_carlo(*case, outputs=case.outputs, trials=10_000, seed=1)
print(result, tc.validate(result, runs), sep="\n\n")
print(result.filtered.budget.table(step=5000), result.filtered.budget.table(step=7187), sep="\n")
print(f"The innovations' NEES peaks at {result.innovations.nees.max():.2f}.")
print("\nA filter that estimates both:", tc.analyze(case.truth, outputs=case.outputs), sep="\n")

figure = Figure((10, 3.4), layout="constrained")
left, right = figure.subplots(1, 2)
tc.plot.smoothing(result, ax=left).set_ylim(0, 14)
tc.plot.budget(result, ax=right).set_ylim(0, 170)
figure.savefig("star_tracker.png")
