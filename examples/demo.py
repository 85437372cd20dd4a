"""Analyses the five examples from the papers, and checks each by Monte Carlo, and reports."""

import sys
import time
from pathlib import Path

import truecov as tc

TRIALS = 1_000_000
REPORTS = Path("reports")


def main() -> int:
    failed = 0
    REPORTS.mkdir(exist_ok=True)
    for name, example in tc.examples.ALL.items():
        assumed, truth = example()
        analysis = tc.analyze(assumed, truth)
        start = time.perf_counter()
        runs = tc.monte_carlo(assumed, truth, trials=TRIALS, seed=1)
        seconds = time.perf_counter() - start
        verdict = tc.validate(analysis, runs)
        analysis.report(REPORTS / f"{name}.html", runs, title=name.replace("_", " ").capitalize())
        failed += not verdict.passed
        print(f"== {name}: {example.__doc__}\n\n{analysis}\n")
        print(f"Monte Carlo of {TRIALS:,} trials, in {seconds:.1f} s\n{verdict}\n")
    print(
        f"Monte Carlo confirms {len(tc.examples.ALL) - failed} of {len(tc.examples.ALL)} analyses."
    )
    print(f"The reports are in {REPORTS.resolve()}.")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
