"""The public names, arguments and flags of the installed truecov, and what breaks a program."""

import importlib
import inspect

import typer
from truecov._cli.app import app

MODULES = "", ".linalg", ".plot", ".examples", ".applications", ".applications.attitude"
# The library makes the other classes, and their constructors may change.
MADE_BY_USERS = {
    *("Model", "ConsiderForm", "Filter", "Requirement", "Objective", "Imu"),
    *("Schmidt", "OptimalConsider", "SteadyState", "FixedGain"),
    *("Bias", "GaussMarkov", "Offset", "Oscillation", "RandomWalk", "Shaped", "WhiteNoise"),
}
PROTOCOLS = "__bool__", "__call__", "__getitem__", "__iter__", "__len__"
REQUIRED = "required"


def describe():
    """Each name, with its `parameters` if it is called, and its `bases` if it is raised."""
    return dict(sorted([*_names(), *_commands()]))


def _names():
    for suffix in MODULES:
        module = importlib.import_module(f"truecov{suffix}")
        for name in module.__all__:
            path, item = f"{module.__name__}.{name}", getattr(module, name)
            if inspect.isclass(item) and issubclass(item, BaseException):
                yield path, {"bases": [base.__name__ for base in item.__mro__[1:-2]]}
                continue
            yield path, called(item) if inspect.isfunction(item) or name in MADE_BY_USERS else {}
            for member in _members(item) if inspect.isclass(item) else ():
                value = inspect.getattr_static(item, member, None)
                is_method = inspect.isfunction(value) and member not in PROTOCOLS
                yield f"{path}.{member}", called(value) if is_method else {}


def _members(kind):
    fields = (name for base in kind.__mro__ for name in inspect.get_annotations(base))
    return {name for name in (*dir(kind), *fields) if name[0] != "_" or name in PROTOCOLS}


def called(function):
    found = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    return _parameters((p.name, p.kind.name, p.default is p.empty, p.default) for p in found)


def _parameters(found):
    """Leaves out what no caller can see: some names, and whether a number is whole."""
    described = []
    for i, (name, kind, is_required, default) in enumerate(found):
        unnamed = {"POSITIONAL_ONLY": f"argument {i}", "VAR_POSITIONAL": "*", "VAR_KEYWORD": "**"}
        text = repr(float(default) if type(default) is int else default)
        described.append([unnamed.get(kind, name), kind, REQUIRED if is_required else text])
    return {"parameters": described}


def _commands():
    root = typer.main.get_command(app)
    for path, command in {"": root, **root.commands}.items():
        parameters = [
            (word, "KEYWORD_ONLY" if word[0] == "-" else "POSITIONAL_ONLY", p.required, p.default)
            for p in command.params
            for word in p.opts
        ]
        yield f"$ truecov {path}".strip(), _parameters(parameters)


def breaks(released, present):
    """What would stop a program that was written against the first description."""
    for name, old in released.items():
        if (new := present.get(name)) is None:
            yield f"{name} is gone"
            continue
        for base in set(old.get("bases", ())) - set(new.get("bases", ())):
            yield f"{name} is no longer a {base}"
        if ("parameters" in old) != ("parameters" in new):
            yield f"{name} {'can no longer' if 'parameters' in old else 'must now'} be called"
        elif "parameters" in old:
            yield from (
                f"{name}: {fault}" for fault in _faults(old["parameters"], new["parameters"])
            )


def _faults(old, new):
    def positions(parameters):
        return [name for name, kind, _ in parameters if kind.startswith("POSITIONAL")]

    if positions(new)[: len(positions(old))] != positions(old):
        yield "the positional arguments have moved"
    now = {name: (kind, default) for name, kind, default in new}
    for name, kind, default in old:
        new_kind, new_default = now.pop(name, (None, None))
        if new_kind not in (kind, "POSITIONAL_OR_KEYWORD"):
            yield f"{name} can no longer be given as before"
        # None can stand for the old default, which the signature does not show.
        elif default != REQUIRED and new_default not in (default, "None"):
            yield f"{name} no longer defaults to {default}"
    for name, (kind, default) in now.items():
        if default == REQUIRED and not kind.startswith("VAR"):
            yield f"{name} is new and required"
