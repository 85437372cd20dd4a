"""Records a release for the tests beside this file: `python record.py CHECKOUT`.

Run it with the Python that has that checkout installed. It adds a folder named after the commit.
A record is never edited: it stands for what users have.
"""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import readings
import surface
import truecov as tc
from scipy import io

HERE = Path(__file__).parent


def save_scenarios(folder):
    shutil.copytree(HERE / "scenarios", folder, dirs_exist_ok=True)
    F = np.array([[[1, dt], [0, 1]] for dt in (0.5, 1, 0.25)])
    np.save(folder / "F.npy", F)
    np.savez(folder / "noise.npz", G=[[0.125], [0.5]], R=[[1, 0.25], [0.25, 2]])
    io.savemat(folder / "truth.mat", {"F": np.dstack(F * 1.01), "x0": [[0.5], [1.5]]})
    (folder / "inputs.csv").write_text("push,pull\n0,0.1\n0,0.2\n0.5,0\n")
    rows = "time,rate,range\n0,1.5,0.25\n0.5,,1\n1.5,0.75,2.5\n1.75,1,NaN\n"
    (folder / "measurements.csv").write_text(rows)


def save_results(folder):
    assumed, truth = (model.replace(steps=3) for model in tc.examples.unestimated_disturbances())
    y, without_prior = np.array([[1], [np.nan], [2.5]]), assumed.replace(P0=np.inf)
    thinned = {"keep": "diagonal", "every": 2, "smooth": False}
    outputs = {("lead", "m"): {"position": 1, "velocity": 2}}
    results = {
        "analysis": tc.analyze(assumed, truth, budget=True),
        "analysis_thinned": tc.analyze(without_prior, truth, budget="channels", **thinned),
        "analysis_of_outputs": tc.analyze(assumed, truth, outputs=outputs),
        "monte_carlo": tc.monte_carlo(assumed, truth, trials=200, seed=2**64 - 1),
        "monte_carlo_thinned": tc.monte_carlo(assumed, truth, trials=200, seed=1, **thinned),
        "estimate": tc.estimate(without_prior, y),
        "estimate_of_runs": tc.estimate(assumed, [y, y[::-1]], smoother=None),
        "track": tc.fixed_lag(assumed, y, 1),
        "ensemble": tc.ensemble(assumed, [truth, truth.replace(R=3)]),
    }
    for name, result in results.items():
        result.save(folder / f"saved_{name}.npz")


def manual(checkout):
    """The Python code of each page that has some, and a program with each choice of words."""
    for page in [checkout / "README.md", *sorted((checkout / "docs").glob("*.md"))]:
        if blocks := re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
            yield f"## {page.name}\n\n```python\n{''.join(blocks)}```\n"
    yield f"## every_choice.py\n\n```python\n{(HERE / 'every_choice.py').read_text()}```\n"


def write_json(path, entries):
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def record(checkout):
    if not Path(tc.__file__).is_relative_to(checkout):
        sys.exit(f"This Python has the truecov of {tc.__file__}, and not that of {checkout}.")
    asked = ["git", "rev-parse", "--short=7", "HEAD"]
    folder = HERE / subprocess.check_output(asked, cwd=checkout, text=True).strip()
    files = folder / "files"
    files.mkdir(parents=True)
    save_scenarios(files)
    save_results(files)
    write_json(folder / "surface.json", surface.describe())
    found = {path.name: readings.of_file(path) for path in readings.stored(files)}
    found |= {command: readings.of_command(command, files) for command in readings.COMMANDS}
    write_json(folder / "readings.json", found)
    (folder / "manual.md").write_text("\n".join(manual(checkout)), "utf-8")


if __name__ == "__main__":
    record(Path(sys.argv[1]).resolve())
