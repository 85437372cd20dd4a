"""An analysis, a Monte Carlo and a report, with whichever truecov is installed."""

import sys
from importlib.metadata import version
from pathlib import Path

import truecov as tc
from truecov._core import INSTRUCTION_SET

assert Path(tc.__file__).is_relative_to(sys.prefix), f"{tc.__file__} is not the installed package"
assert tc.__version__ == version("truecov")

# A sensor bias of variance 4 adds 1 to the formal variance of 0.5.
unit = tc.Model(F=1, H=1, R=1, P0=1, steps=1)
found = tc.analyze(unit, unit.add(tc.Bias("bias", 2, measurement=1))).filtered
assert abs(found.mse[0, 0, 0] - 1.5) < 1e-14

assumed, truth = tc.examples.unestimated_disturbances()
result, runs = tc.analyze(assumed, truth), tc.monte_carlo(assumed, truth, trials=5000, seed=1)
assert tc.validate(result, runs).passed
page = Path(sys.prefix) / "report.html"
result.report(page, runs)
assert "data:image" in page.read_text(encoding="utf-8")
print(f"truecov {tc.__version__} works, on {INSTRUCTION_SET}")
