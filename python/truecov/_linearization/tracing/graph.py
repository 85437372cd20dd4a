"""From a function to CasADi's expression graph, and from there to programs."""

import threading
import traceback
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, cast

import casadi as ca
import numpy as np

from ..._modelling.labelled import has_labels
from ..function import BatchFunction
from .copies import Copies
from .elementary import Term
from .program import Program, Trace
from .recording import TOO_LARGE, Recording, Untraceable, located
from .symbols import Symbol, boxed

_OPERATIONS = {getattr(ca, name): name[3:].lower() for name in dir(ca) if name.startswith("OP_")}
# Of a function's instructions times the sweeps that its derivatives take. It bounds their time.
_MOST_WORK = 5_000_000
_MOST_INSTRUCTIONS = 500_000
# CasADi's symbols share their constants, and not every build of it locks them.
_LOCK = threading.RLock()


@dataclass(frozen=True, eq=False)
class Found:
    """A trace that is still unchecked.

    Attributes:
        given: The values of each of the user's Jacobians, on their own.
        recording: That of the function itself.
    """

    trace: Trace
    given: dict[str, Program]
    recording: Recording


def trace(
    function: BatchFunction,
    given: Mapping[str, BatchFunction],
    columns: Mapping[str, slice],
    is_guarded: bool,
) -> Found | str:
    """Or else the reason why there is none. `columns` start with those of the state."""
    with _LOCK, np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return _trace(function, given, columns, is_guarded)
        except Untraceable as reason:
            return str(reason)
        except Exception as error:
            return f"its trace fails with {_brief(error)}"


def _trace(
    function: BatchFunction,
    given: Mapping[str, BatchFunction],
    columns: Mapping[str, slice],
    is_guarded: bool,
) -> Found:
    inputs = ca.SX.sym("inputs", 1 + max(own.stop for own in columns.values()))
    values, recording = _recorded(function, inputs, columns, is_guarded)
    theirs = {}
    for name, derivative in given.items():
        try:
            theirs[name] = _recorded(derivative, inputs, columns, False)[0]
        except Untraceable as reason:
            raise Untraceable(f"{derivative.name} cannot be traced, as {reason}") from None
    alone = _function(inputs, values)
    if alone.n_instructions() * min(inputs.numel(), values.numel()) > _MOST_WORK:
        raise Untraceable(TOO_LARGE)
    # In reverse, a NaN in the branch of a `where` that is not taken would reach the derivative.
    operations = _program(alone)
    modes = (True,) if "if_else_zero" in operations.operations else (True, False)
    candidates = [_with_jacobian(inputs, values, theirs, columns, mode) for mode in modes]
    cheapest, pattern = min(candidates, key=lambda own: own[0].n_instructions())
    programs = {name: _program(_function(inputs, own)) for name, own in theirs.items()}
    return Found(Trace(operations, _program(cheapest), pattern), programs, recording)


def _recorded(
    function: BatchFunction, inputs: Term, columns: Mapping[str, slice], is_guarded: bool
) -> tuple[Term, Recording]:
    """The results as a column, row after row.

    Arrays of constants stay plain at first, so that any library takes them. If that fails, they
    are made ones that symbols can be written into.
    """
    failures = []
    for is_writable in False, True:
        recording = Recording(is_guarded)
        try:
            values = _run(function, inputs, columns, recording, is_writable)
            if not recording.refusal:
                return values, recording
        except Untraceable as reason:
            recording.refusal = recording.refusal or str(reason)
        except Exception as error:
            frames = [*traceback.walk_tb(error.__traceback__)][::-1]
            failure = located(f"on symbols it raises {_brief(error)}", frames)
            recording.refusal = recording.refusal or failure
        failures.append(recording)
        if recording.refusal == TOO_LARGE:
            break
    raise Untraceable(max(failures[::-1], key=lambda own: own.operations).refusal)


def _run(
    function: BatchFunction,
    inputs: Term,
    columns: Mapping[str, slice],
    recording: Recording,
    is_writable: bool,
) -> Term:
    copies, terms = Copies(recording, is_writable), ca.vertsplit(inputs)
    t: Any = Symbol(terms[0], recording, False)
    arguments = boxed([Symbol(term, recording, True) for term in terms[1:]])
    (_, states), *others = columns.items()
    keywords = {name: copies.of(value) for name, value in function.parameters.items()}
    for name, own in others:
        if name in keywords:
            keywords[name] = arguments[own].reshape(np.shape(keywords[name]))[()]
    x, lead = arguments[states], (1,) if function.vectorized else ()
    t, x = (boxed([t]), x[None]) if lead else (t, x)
    found = copies.of(function.function)(t, x, **keywords)
    if has_labels(found) or isinstance(found, Mapping):
        raise Untraceable("its result has labels")
    results = function.shaped(boxed(found), lead).ravel().tolist()
    return ca.vertcat(
        ca.SX(0, 1), *(own.term if isinstance(own, Symbol) else float(own) for own in results)
    )


def _with_jacobian(
    inputs: Term,
    values: Term,
    given: Mapping[str, Term],
    columns: Mapping[str, slice],
    is_forward: bool,
) -> tuple[ca.Function, list[tuple[int, int]]]:
    values, arguments = ca.cse(values), inputs[1:]
    rest = [
        i for name, own in columns.items() if name not in given for i in range(own.start, own.stop)
    ]
    jacobian = ca.SX(values.numel(), arguments.numel())
    if rest:
        mode = {"allow_forward": is_forward, "allow_reverse": not is_forward}
        jacobian[:, rest] = ca.jacobian(values, arguments[rest], mode)
    for name, entries in given.items():
        jacobian[:, columns[name]] = ca.reshape(entries, -1, values.numel()).T
    # The columns of the transpose are the rows, so its entries come result after result.
    transpose = ca.sparsify(jacobian.T)
    by_argument, by_result = transpose.sparsity().get_triplet()
    outputs = ca.vertcat(values, *cast("list[Term]", transpose.nonzeros()))
    return _function(inputs, outputs), [*zip(by_result, by_argument, strict=True)]


def _function(inputs: Term, outputs: Term) -> ca.Function:
    return ca.Function("traced", [inputs], [ca.cse(ca.densify(outputs))])


def _program(function: ca.Function) -> Program:
    count = function.n_instructions()
    if count > _MOST_INSTRUCTIONS:
        raise Untraceable(TOO_LARGE)
    names = tuple(_OPERATIONS[function.instruction_id(k)] for k in range(count))
    operands, constants = np.zeros((count, 3), np.uint32), np.zeros(count)
    for k, name in enumerate(names):
        # CasADi gives an input or an output as the number of its matrix and its place in that.
        read, result = function.instruction_input(k), function.instruction_output(k)[-1]
        if name == "const":
            operands[k, 0], constants[k] = result, function.instruction_constant(k)
        else:
            operands[k] = result, read[-1 if name == "input" else 0], read[-1]
    program = Program(names, operands, constants, function.nnz_in(0), function.nnz_out(0))
    # The core refuses an operation that it does not know.
    program.core()
    return program


def _brief(error: Exception) -> str:
    text = str(error).partition("\n")[0]
    return f"{type(error).__name__}: {text if len(text) <= 80 else text[:77] + '...'}"
