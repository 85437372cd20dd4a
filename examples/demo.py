"""Analyses the five examples from the papers, and checks each by Monte Carlo."""

import sys
import time

import truecov as tc

TRIALS = 1_000_000


def main() -> int:
    failed = 0
    for name, example in tc.examples.ALL.items():
        assumed, truth = example()
        analysis = tc.analyze(assumed, truth)
        start = time.perf_counter()
        runs = tc.monte_carlo(assumed, truth, trials=TRIALS, seed=1)
        seconds = time.perf_counter() - start
        verdict = tc.validate(analysis, runs)
        failed += not verdict.passed
        print(f"== {name}: {example.__doc__}\n\n{analysis}\n")
        print(f"Monte Carlo of {TRIALS:,} trials, in {seconds:.1f} s\n{verdict}\n")
    print(
        f"Monte Carlo confirms {len(tc.examples.ALL) - failed} of {len(tc.examples.ALL)} analyses."
    )
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
