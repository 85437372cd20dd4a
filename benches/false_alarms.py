"""How often `validate` fails a correct analysis of trials that run their own filters.

Outliers leave the filter linear, so the analysis is right if its truth has their variance. The
steps are independent, which makes the most alarms. The figures do not depend on the hardware.
"""

import numpy as np
import truecov as tc

ALPHA, REPEATS, STEPS, FACTOR = 0.1, 200, 200, 10


def measure(trials: int, probability: float) -> str:
    assumed = tc.Model(F=0, Q=100, H=1, R=1, P0=100, steps=STEPS)
    variance = 1 + probability * (FACTOR**2 - 1)
    analysis = tc.analyze(assumed, assumed.replace(R=variance), smooth=False)
    alarms, covered = [], []
    for seed in range(REPEATS):
        runs = tc.monte_carlo(
            assumed, trials=trials, seed=seed, smooth=False, outliers=(probability, FACTOR)
        )
        alarms.append(not tc.validate(analysis, runs, ALPHA))
        low, high = runs.filtered.rms_interval(0.99)
        covered.append((low < analysis.filtered.rms) & (analysis.filtered.rms < high))
    return f"{np.mean(alarms):.3f} false alarms, and 99% intervals cover {np.mean(covered):.3f}"


if __name__ == "__main__":
    for trials in (100, 1000, 10_000):
        for probability in (0.0, 0.02):
            print(f"{trials:,} trials, {probability:.0%} outliers: {measure(trials, probability)}")
