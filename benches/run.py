"""Prints the tables of docs/performance.md. Arguments pick tasks and workloads by name."""

import importlib
import os
import sys

import scale
from timing import HEADER
from truecov._core import INSTRUCTION_SET
from workloads import SIZES

# Each is a module, imported only when needed, so that no peer counts in the memory of a long run.
TASKS = "monte_carlo", "analysis", "estimation", "budget"


def main(asked: list[str]) -> None:
    known = [*TASKS, "scale", *SIZES]
    if unknown := set(asked) - set(known):
        sys.exit(f"unknown: {', '.join(sorted(unknown))}; choose from {', '.join(known)}")
    tasks = [task for task in (*TASKS, "scale") if task in asked] or [*TASKS, "scale"]
    print(f"{os.cpu_count()} cores, {INSTRUCTION_SET}. Times are per step, and per trial.\n")
    if tasks != ["scale"]:
        print(HEADER)
    for task in [task for task in TASKS if task in tasks]:
        for name in [name for name in SIZES if name in asked] or SIZES:
            for row in importlib.import_module(task).rows(name):
                print(row, flush=True)
    if "scale" in tasks:
        print()
        for line in scale.lines():
            print(line, flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
