"""A chaser steers to a hold point by a mismodelled filter. Draws rendezvous.png."""

import numpy as np
import truecov as tc
from matplotlib.figure import Figure
from scipy.stats import binom

case = tc.applications.rendezvous()
loop = {"control": case.control, "target": case.target, "smooth": False}
result = tc.analyze(*case, **loop, budget=True)
runs = tc.monte_carlo(*case, **loop, trials=20_000, seed=1)
print(tc.validate(result, runs), *(own.check(result) for own in case.requirements), sep="\n")

times, positions, rates = result.times, result.states[:3], result.states[3:]
burns = np.flatnonzero(np.any(case.control, axis=(1, 2)))
ideal = tc.analyze(case.assumed, **loop)
calibrated = tc.analyze(case.assumed, case.truth.replace(B=case.assumed.B), **loop)
for name, states, step in ("miss", positions, case.target), ("speed", rates, case.target + 1):
    print(f"\n99% {name}")
    for label, own in ("true", result), ("model right", ideal), ("calibrated", calibrated):
        print(f"  {label}: {own.dispersion.radius(states, 0.99)[step]:.3g}")
    squares = {key: line[step] for key, line in result.dispersion.budget.items()}
    squares = {key: line[np.isin(result.states, states)].sum() for key, line in squares.items()}
    for key in sorted(squares, key=squares.get, reverse=True)[:4]:
        print(f"  {key}: {squares[key] / sum(squares.values()):.0%} of the mean square")

known, claimed = (result.mapped.radius(positions, 0.99, formal=own) for own in (False, True))
print("\n99% error of the predicted arrival point")
for step in burns:
    print(f"  data to {times[step]:.0f} s: {known[step]:.3g} m, formal {claimed[step]:.3g} m")

# The sum of the burns' lengths is not Gaussian, so it is counted among trials. Keeping only a grid
# of steps that holds the burns saves most of the memory.
trials, every = 100_000, int(np.gcd.reduce(burns))
kept = tc.monte_carlo(*case, **loop, trials=trials, samples=trials, every=every, seed=2)
totals = np.sort(np.linalg.norm(kept.command.samples, axis=2).sum(axis=1))
# The number of trials below the true percentile is binomial, whatever their distribution.
below, above = binom.interval(0.95, trials, 0.99)
percentile, low, high = np.quantile(totals, 0.99), totals[int(below) - 1], totals[int(above)]
nominal = np.linalg.norm(ideal.command.bias, axis=1).sum()
radii = result.command.radius(result.commands, 0.99)[burns]
print(f"\nTotal delta-v in m/s: nominal {nominal:.3f}, mean {totals.mean():.3f}")
print(f"  99th percentile {percentile:.3f}, from {low:.3f} to {high:.3f} at 95% confidence")
print(f"  sum of the burns' 99% radii {radii.sum():.3f}, of {radii.round(3)}")

figure = Figure((10, 7.4), layout="constrained")
(paths, cost), (cutoffs, ellipses) = figure.subplots(2, 2)
few = tc.monte_carlo(*case, **loop, trials=30, samples=30, seed=3)
tc.plot.trials(few, result, "cross-track", stage="dispersion", ax=paths)

cost.hist(totals, 100, density=True, color="0.75")
cost.axvline(nominal, color="black", linestyle=":", label="nominal")
cost.axvline(percentile, color="#d55e00", label="99th percentile")
cost.axvline(radii.sum(), color="#0072b2", linestyle="--", label="sum of 99% radii")
cost.set(xlabel="total delta-v [m/s]", ylabel="density [s/m]")

cutoffs.semilogy(times, known, color="#d55e00", label="true")
cutoffs.semilogy(times, claimed, "--", color="#0072b2", label="formal")
cutoffs.plot(times[burns], known[burns], "ko", markersize=4, label="burns")
cutoffs.set(xlabel="data cut-off [s]", ylabel="99% radius [m]")
cutoffs.yaxis.set_major_formatter("{x:g}")

late = burns[-2] - np.array([30, 15, 0])
tc.plot.ellipses(result, positions[:2], stage="mapped", step=late, probability=0.99, ax=ellipses)

for ax, title in (
    (paths, "Distance from the orbit's plane"),
    (cost, f"Commanded delta-v in {trials:,} trials"),
    (cutoffs, "Error of the predicted arrival point"),
    (ellipses, "Its 99% ellipse, up to the last correction"),
):
    ax.set_title(title, loc="left", fontsize="medium")
    ax.spines[["top", "right"]].set_visible(False)
for ax in cost, cutoffs:
    place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": 4}
    ax.legend(fontsize="small", edgecolor="none", ncols=3, **place)
figure.savefig("rendezvous.png")
