"""The extended filter and smoother, on whole measurements."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base import _core
from .._base.errors import ModelError, NumericalError
from .._base.values import frozen
from .._linearization.cautions import warn_of_varying_noise, with_causes
from .._linearization.wiring import Wiring
from .._modelling.gains import Gain
from .runs import Runs


def extended_groups(
    runs: Runs, names: tuple[str, str | None], gain: Gain, threads: int | None
) -> Sequence[Any]:
    """As `Runs.groups` gives them, with whole states."""
    (method, smoother), groups = names, list[Any]()
    if method not in ("auto", "ud") or smoother not in ("auto", "rts", None) or gain is not None:
        raise ModelError(
            "nonlinear=True runs the U-D filter with Kalman's gain and the RTS smoother; leave out "
            "method, gain and smoother, or give smoother=None"
        )
    pieces = None
    for model, y in runs.parts:
        wiring = Wiring.of(model, "the model")
        pieces = wiring.pieces() if pieces is None else pieces
        record, nominal = wiring.record, wiring.nominal[:, None]
        deviations = frozen(y - np.nan_to_num(record.y, posinf=0, neginf=0))
        arguments = wiring.core(pieces), deviations, wiring.states, smoother is not None
        for _, stages, likelihood, warnings in _core.estimate_extended(
            wiring.model._system.core, *arguments, wiring.threads(threads)
        ):
            whole = [
                (mean if i == 2 else mean + nominal, cov) for i, (mean, cov) in enumerate(stages)
            ]
            # With a sigma for each run, every run is a part of its own.
            warnings = [(kind, _renumbered(text, len(groups))) for kind, text in warnings]
            groups.append(([len(groups)], whole, likelihood, with_causes(warnings, record)))
    warn_of_varying_noise(record)
    failed = [group for group in groups if np.isnan(group[2][0])]
    if len(failed) == len(groups):
        # There are no figures to speak of.
        account = re.sub(r"\. The figures [^.]*", "", failed[0][3][0][1])
        raise NumericalError(f"the extended filter breaks down: {account}")
    if len(failed) > 1:
        kind, text = failed[0][3][0]
        failed[0][3][0] = (
            kind,
            f"{len(failed)} of {len(groups)} runs are NaN from some step on; {text}",
        )
    return groups


def _renumbered(text: str, run: int) -> str:
    return f"run {run}{text[len('run 0') :]}" if text.startswith("run 0 ") else text
