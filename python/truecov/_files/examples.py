"""An example, written out as a scenario file."""

import json
import textwrap
from collections.abc import Iterator, Mapping

import numpy as np

from .. import examples
from .._base.values import Function
from .._modelling.model import Model
from .._modelling.source import Source
from .scenario import FORMAT


def summary(name: str) -> str:
    return examples.ALL[name].__doc__ or name


def scenario_text(name: str) -> str:
    assumed, truth = examples.ALL[name]()
    ours, theirs = _entries(assumed._arguments, assumed), _entries(truth._arguments, truth)
    lines = [
        f"# {summary(name)}",
        f"format = {FORMAT}",
        f'title = "{name.replace("_", " ").capitalize()}"',
    ]
    lines += ["", "[assumed]", *ours, "", "# Only what differs.", "[truth]"]
    lines += [line for line in theirs if line not in ours]
    for source in truth._edits:
        if isinstance(source, Source):
            given = {"kind": type(source).__name__, "name": source.name}
            lines += [
                "",
                "[[truth.sources]]",
                *_entries(given | source._parameters | source._snapshots, truth),
            ]
    lines += [
        "",
        "# Limits on the true RMS error. A plain number holds for the filter at every step.",
    ]
    lines += ["[requirements]", '# position = { limit = 1.5, stage = "filtered", start = 20 }', ""]
    return "\n".join(lines)


def _entries(keywords: Mapping[str, object], model: Model) -> list[str]:
    is_default = {key: value is None or np.array_equal(value, 0) for key, value in keywords.items()}  # type: ignore[arg-type]
    return [
        line
        for key, value in keywords.items()
        if not is_default[key]
        for line in _lines(key, value, model)
    ]


def _lines(key: str, value: object, model: Model) -> Iterator[str]:
    if isinstance(value, dict):
        for name, entry in value.items():
            yield from _lines(f"{key}.{name}", entry, model)
        return
    value = value.table((model.steps or 1) - 1) if isinstance(value, Function) else value
    # JSON's finite numbers, texts and lists are TOML's too.
    text = json.dumps(value.tolist() if isinstance(value, np.ndarray) else value)
    if len(text) > 80:
        body = textwrap.indent(textwrap.fill(text[1:-1], 92, break_on_hyphens=False), "    ")
        text = f"[\n{body},\n]"
    yield f"{key} = {text}"
