"""An inertial navigator through a minute without GNSS. Draws inertial_navigation.png."""

import numpy as np
import truecov as tc
from matplotlib.figure import Figure

case, outage = tc.applications.inertial_navigation(), slice(400, 460)
result = tc.analyze(*case, outputs=case.outputs, budget=True)
runs = tc.monte_carlo(*case, outputs=case.outputs, trials=20_000, seed=1)
print(result, tc.validate(result, runs), sep="\n\n")
print(result.filtered.budget.table(step=outage.stop - 1, state="north"))
for name in "filtered", "smoothed":
    stage = result.stages[name]
    formal, true = stage.formal_sigma[outage, 0].max(), stage.rms[outage, 0].max()
    print(f"The largest {name} north error of the outage: {true:.2f} m, formal {formal:.2f} m")

print(f"Median: {np.median(result.filtered.rms[:, 0]):.2f} m", end=", ")
print(f"formal {np.median(result.filtered.formal_sigma[:, 0]):.2f} m")

# Every one of these filters knows the true drift of the biases.
candidates = ["gnss drift", "lever arm"]
candidates += [
    f"{t} {kind}" for t in ("gyro", "accel") for kind in ("scale factor", "misalignment")
]
print(tc.select_states(case.truth, candidates, tc.Objective("north", span=outage.stop - 1)))

figure = Figure((10, 3.4), layout="constrained")
left, right = figure.subplots(1, 2)
tc.plot.smoothing(result, "north", ax=left)
tc.plot.budget_bars(result, "north", step=outage.stop - 1, most=8, ax=right)
figure.savefig("inertial_navigation.png")
