"""All that a user can read from a stored file or a command, as flat dicts of plain values."""

import csv
import json
import subprocess
import sys
from collections.abc import Mapping

import numpy as np
import truecov as tc

# What the commands write for other programs to read. They run in a release's folder of files.
COMMANDS = (
    "analyze every_key.toml --json",
    "analyze even_steps.toml --json --trials 1000 --seed 1",
    "estimate every_key.toml measurements.csv",
)


def stored(folder):
    """The files that `load` opens. The others are the scenarios' matrices and data."""
    return [*sorted(folder.glob("*.toml")), *sorted(folder.glob("saved_*.npz"))]


def of_file(path):
    item = tc.load(path)
    found = dict(_flattened(path.name, item))
    if not isinstance(item, tc.Scenario):
        variables = item.to_xarray().variables
        found |= {f"to_xarray[{name}]": list(own.dims) for name, own in variables.items()}
        found["to_pandas/keys"] = list(item.to_pandas())
    return found


def of_command(command, folder):
    words = [sys.executable, "-m", "truecov", *command.split()]
    done = subprocess.run(words, cwd=folder, capture_output=True, encoding="utf-8", check=False)
    assert done.stdout, done.stderr
    if "--json" in words:
        written = json.loads(done.stdout)
    else:
        header, *rows = csv.reader(done.stdout.splitlines())
        columns = np.array([[cell or "nan" for cell in row] for row in rows], float).T
        written = dict(zip(header, columns, strict=True))
    found = dict(_flattened("", {"status": done.returncode, "written": written}))
    # The numbers that a seed gives may change between releases.
    return {key: own for key, own in found.items() if "[monte_carlo][worst][" not in key}


def _flattened(path, item):
    if isinstance(item, np.ndarray | np.generic):
        yield path, item.tolist()
    elif item is None or isinstance(item, str | int | float):
        yield path, item
    elif isinstance(item, list | tuple) and _is_plain(item):
        yield path, list(item)
    elif isinstance(item, Mapping | list | tuple):
        # The keys keep the order, which says what the columns of a table are.
        if isinstance(item, Mapping):
            yield f"{path}/keys", list(item)
        for key, entry in item.items() if isinstance(item, Mapping) else enumerate(item):
            yield from _flattened(f"{path}[{key}]", entry)
    else:
        yield f"{path}/kind", type(item).__name__
        for name in dir(item):
            # What was not kept raises AttributeError.
            if name[0] != "_" and hasattr(item, name) and not callable(getattr(item, name)):
                yield from _flattened(f"{path}.{name}", getattr(item, name))


def _is_plain(entries):
    return all(
        _is_plain(entry)
        if isinstance(entry, list | tuple)
        else entry is None or isinstance(entry, str | int | float)
        for entry in entries
    )


def differences(released, present):
    """The paths that read differently now. More may be there to read."""
    return [
        path
        for path, value in released.items()
        if path not in present or not _agrees(path, value, present[path])
    ]


def _agrees(path, old, new):
    if path.endswith("/keys"):
        return [key for key in new if key in old] == old
    if isinstance(old, list):
        is_alike = isinstance(new, list | tuple) and len(old) == len(new)
        return is_alike and all(_agrees("", *pair) for pair in zip(old, new, strict=True))
    if isinstance(old, float) and isinstance(new, float | int):
        return np.isclose(new, old, rtol=1e-9, atol=1e-12, equal_nan=True)
    return old == new
