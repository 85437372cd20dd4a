"""Computes the reference cases' exact answers again, by brute force in 800 digits.

Without arguments it compares all of them with the stored ones. Names pick cases, and `--write`
stores the answers. A new case needs `assumed` and `truth`, with whole matrices and named states,
and under `expected` the `steps` of each stage. Like the oracle, this imports nothing from
truecov.
"""

import argparse
import json
import sys
from pathlib import Path

import numpy as np
import oracle
from compare import QUANTITIES, difference

FOLDER = Path(__file__).parents[1] / "analysis" / "reference"
CASES = sorted(path.stem for path in FOLDER.glob("*.json"))
DIGITS = 800
# Both sides are rounded to doubles.
SAME = 1e-15


def read(name):
    return json.loads((FOLDER / f"{name}.json").read_text())


def full_arrays(arguments):
    """The arguments of `Model` as the oracle takes them: with the defaults, and for each step."""
    steps, (m, n) = arguments["steps"], np.shape(arguments["H"])[-2:]
    given = {"G": np.eye(n), "available": np.ones(m)} | arguments
    p = np.shape(given["G"])[-1]
    shapes = {"F": (n, n), "G": (n, p), "Q": (p, p), "S": (p, m), "u": (n,)}
    shapes |= {"H": (m, n), "R": (m, m), "d": (m,), "available": (m,)}

    def over_time(name, shape):
        value = np.array(given.get(name, np.zeros(shape)), float)
        if value.shape not in (shape, (steps, *shape), (steps - 1, *shape)):
            raise ValueError(f"{name} has shape {value.shape}; write it out as {shape}, or a stack")
        if value.ndim > len(shape) and len(value) == steps - 1:
            # Nothing depends on the dynamics after the last step.
            value = np.concatenate([value, value[-1:]])
        return np.broadcast_to(value, (steps, *shape))

    model = {name: over_time(name, shape) for name, shape in shapes.items()}
    start = {name: np.array(arguments[name], float) for name in ("x0", "P0")}
    if (start["x0"].shape, start["P0"].shape) != ((n,), (n, n)):
        raise ValueError(f"write x0 and P0 out, as {(n,)} and {(n, n)}")
    return model | start | {"available": model["available"] != 0}


def exact(case):
    """What belongs under `expected`."""
    assumed, truth = case["assumed"], case["truth"]
    state_map = np.array([[own == true for true in truth["states"]] for own in assumed["states"]])
    steps = {name: stage["steps"] for name, stage in case["expected"].items()}
    at = sorted(set().union(*steps.values()))
    found = oracle.analyze(full_arrays(assumed), full_arrays(truth), state_map, DIGITS, at=at)
    return {
        name: {"steps": own}
        | {key: found[name][key][np.searchsorted(at, own)].tolist() for key in QUANTITIES}
        for name, own in steps.items()
    }


def gap(first, second):
    def arrays(stages):
        return {
            name: {key: np.array(own[key]) for key in QUANTITIES} for name, own in stages.items()
        }

    return difference(arrays(first), arrays(second))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=CASES)
    parser.add_argument("--write", action="store_true")
    asked, worst = parser.parse_args(), 0.0
    if strangers := set(asked.names) - set(CASES):
        parser.error(f"there is no case {strangers.pop()!r} in {FOLDER}")
    for name in asked.names:
        case = read(name)
        answers = exact(case)
        if asked.write:
            parts = (case | {"expected": answers}).items()
            lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in parts)
            (FOLDER / f"{name}.json").write_text("{" + ",\n".join(lines) + "}\n")
            print(f"{name}: written", flush=True)
        else:
            worst = max(worst, own := gap(answers, case["expected"]))
            print(f"{name}: {own:.1e} of a sigma from the stored answers", flush=True)
    sys.exit(int(worst > SAME))


if __name__ == "__main__":
    main()
