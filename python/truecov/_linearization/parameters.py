"""The named parameters of a user's functions, and the sources that make some uncertain."""

import copy
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from .._base.errors import ModelError
from .._base.values import Array, require_finite, to_array
from .._modelling.clone import Clone
from .._modelling.model import Model
from .._modelling.names import listing, position
from .._modelling.response import Response
from .._modelling.source import Source
from .function import UserFunction, keywords_of, plain, takes
from .jacobian import STATE, Variable


def to_sources(sources: object) -> Sequence[Source]:
    if not isinstance(sources, Sequence) or not all(isinstance(s, Source) for s in sources):
        raise ModelError('sources must be a list, such as [Bias("drag", 0.1)]')
    for source in sources:
        if isinstance(source, Clone):
            raise ModelError(
                f"the Clone {source.name!r} is no parameter; add it to the model afterwards"
            )
        if any(source._varying()[side] is not None for side in ("dynamics", "measurement")):
            raise ModelError(
                f"source {source.name!r} has an influence of its own, but linearize finds that; "
                f"to keep yours, add the source to the model afterwards"
            )
    return sources


def nominal_values(
    parameters: object,
    sources: Sequence[Source],
    functions: Sequence[UserFunction],
    derived: Collection[str],
) -> dict[str, object]:
    """A source whose derivatives are all given, and so is `derived`, needs no parameter."""
    if not isinstance(parameters, Mapping | None):
        raise ModelError("parameters must be a dict of nominal values by name")
    given = dict(parameters or {})
    known = [*dict.fromkeys(name for function in functions for name in keywords_of(function))]
    for name in [*given, *(source.name for source in sources)]:
        takers = [function for function in functions if takes(function, name)]
        if not takers and name not in derived:
            position(name, known, "no function has an argument for the parameter")
        if takers and name not in given:
            keys = [keywords_of(function).get(name) for function in takers]
            defaults = [key.default for key in keys if key and key.default is not key.empty]
            if not defaults or not all(np.array_equal(other, defaults[0]) for other in defaults):
                raise ModelError(f"{name!r} needs one nominal value; give it in parameters=")
            given[name] = defaults[0]
    for name in given.keys() & {source.name for source in sources}:
        label = f"parameter {name!r}"
        given[name] = plain(require_finite(to_array(given[name], label), label))
    return given


def to_variable(source: Source, nominal: object, blank: Model) -> Variable:
    name = source.name
    if name == STATE or name in blank.states:
        raise ModelError(f"the parameter {name!r} has the name of a state")
    is_shaped = not source._parameters
    channels = blank.add(source).states[len(blank.states) :] if is_shaped else source._channels()
    value = np.zeros(len(channels)) if nominal is None else np.asarray(nominal)
    if value.ndim > 1 or len(channels) != value.size:
        raise ModelError(
            f"the parameter {name!r} has shape {value.shape}, but its source has the channels "
            f"{listing(channels)}; give it a sigma for each element of a vector"
        )
    given = source._parameters
    sigmas = np.broadcast_to(given.get("sigma", given.get("instability", 1.0)), value.size)
    return Variable(name, channels, rough_scales(np.abs(value).ravel(), sigmas), sigmas)


def with_influence(
    source: Source, dynamics: Array | None, measurement: Array | None, responses: Sequence[Response]
) -> Source:
    ours = copy.copy(source)
    ours._given = source._given | {"dynamics": dynamics, "measurement": measurement}
    ours._responses = tuple(responses) if any(len(own.rows) for own in responses) else ()
    return ours


def rough_scales(nominal: Array, sigmas: Array) -> Array:
    """A sigma helps where the nominal value is tiny, unless it only says "known" or "unknown"."""
    spare = np.clip(or_else(sigmas, 1), 1e-6, 1)
    return np.maximum(nominal, np.where(nominal > 0, 1e-3 * spare, spare))


def or_else(magnitudes: Array, others: Array | float) -> Array:
    """The others, in place of magnitudes that are zero or infinite."""
    return np.where((magnitudes > 0) & (magnitudes < np.inf), magnitudes, others)
