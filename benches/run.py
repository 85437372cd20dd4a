"""Prints the tables of docs/performance.md. Arguments pick tasks and workloads by name."""

import importlib
import os
import sys

import logs
import loops
import nonlinear
import radius
import ring
import scale
import structure
from timing import HEADER
from truecov._core import INSTRUCTION_SET
from workloads import SIZES

# Each is a module, imported only when needed, so that no peer counts in the memory of a long run.
TASKS = "monte_carlo", "analysis", "estimation", "budget"


def main(asked: list[str]) -> None:
    all_tasks = [*TASKS, "nonlinear", "missions", "scale", "radius", "loops", "logs"]
    known = [*all_tasks, "ring", *SIZES, *structure.RACES]
    if unknown := set(asked) - set(known):
        sys.exit(f"unknown: {', '.join(sorted(unknown))}; choose from {', '.join(known)}")
    missions = [name for name in structure.RACES if name in asked]
    tasks = [task for task in (*all_tasks, "ring") if task in asked] + ["missions"] * bool(
        missions
    ) or all_tasks
    print(f"{os.cpu_count()} cores, {INSTRUCTION_SET}.")
    if dense := [task for task in TASKS if task in tasks]:
        print(f"\nTimes are per step, and per trial.\n\n{HEADER}")
    for task in dense:
        for name in [name for name in SIZES if name in asked] or SIZES:
            for row in importlib.import_module(task).rows(name):
                print(row, flush=True)
    tables = {
        "nonlinear": nonlinear.lines(),
        "missions": structure.lines(missions or [*structure.RACES]),
        "scale": scale.lines(),
        "radius": radius.lines(),
        "loops": loops.lines(),
        "logs": logs.lines(),
        "ring": ring.lines(),
    }
    for lines in (lines for task, lines in tables.items() if task in tasks):
        print()
        for line in lines:
            print(line, flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
