"""The commands, and their exit status: 1 for a missed verdict, and 2 for bad input."""

import ctypes
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, cast, get_args

import typer

from .. import examples
from .._analysis.analyze import analyze
from .._analysis.monte_carlo import monte_carlo
from .._analysis.validate import validate
from .._base import _core
from .._base.disk import memory_message, replacing, require_writable
from .._base.errors import FileWarning, ModelError, ModelWarning, PrecisionWarning, TruecovError
from .._base.values import to_choice
from .._estimation.estimate import Method, Smoother, estimate
from .._files.examples import scenario_text, summary
from .._files.matlab.axes import in_matlab_axes
from .._files.measurements import read_measurements
from .._files.scenario import read_scenario
from .._modelling.names import position
from .._modelling.options import Keep
from .._report.page import write_page
from .._report.scope import find_scope
from .._results.moments import StageName
from .._results.span import Span
from .._results.table import label
from . import output
from .summary import print_summary

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)

File = Annotated[Path, typer.Argument(metavar="FILE", help="A scenario, in TOML.")]
Encoding = Annotated[str | None, typer.Option(help="Of files that are not UTF-8, such as cp1252.")]


def _print_version(is_asked: bool) -> None:
    if is_asked:
        print(f"truecov {_core.__version__}")
        raise typer.Exit


@app.callback()
def _commands(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version)
    ] = False,
) -> None:
    """The true error of a Kalman filter or smoother whose model is wrong."""


@contextmanager
def _plain_messages() -> Iterator[None]:
    def say(kind: str, message: object) -> None:
        print(f"{kind}: {label(str(message), '')}", file=sys.stderr)

    with warnings.catch_warnings():
        for kind in FileWarning, ModelWarning, PrecisionWarning:
            warnings.simplefilter("default", kind)
        warnings.showwarning = lambda message, *_, **__: say("note", message)
        try:
            yield
        except BrokenPipeError:
            raise
        except (TruecovError, OSError, MemoryError, ImportError) as error:
            if isinstance(error, OSError) and error.filename:
                say("error", f"{error.filename}: {error.strerror}")
            elif isinstance(error, MemoryError):
                say("error", memory_message(error))
            else:
                say("error", error)
            raise typer.Exit(2) from None


def _check_targets(targets: list[Path | None], inputs: list[Path]) -> None:
    """Before the work, so that none is lost."""
    taken = [path.resolve() for path in inputs]
    for target in filter(None, targets):
        require_writable(target)
        if target.resolve() in taken:
            raise ModelError(f"{target} is named twice, and would be overwritten")
        taken.append(target.resolve())


def _to_stage(text: str | None) -> str | None:
    return None if text is None else to_choice(text, get_args(StageName), "--stage")


def _to_span(text: str | None) -> Span:
    if text is None:
        return None
    try:
        if ":" not in text:
            return int(text)
        start, stop = (int(end) if end.strip() else None for end in text.split(":"))
    except ValueError:
        raise ModelError(f"--span must be steps such as 20:80, 20: or 20, not {text!r}") from None
    return start, stop


@app.command("analyze")
def _analyze(
    file: File,
    trials: Annotated[int | None, typer.Option(help="Check by Monte Carlo, with so many.")] = None,
    seed: Annotated[int | None, typer.Option(help="The seed of the trials.")] = None,
    report: Annotated[Path | None, typer.Option(help="Write a report, as HTML.")] = None,
    save: Annotated[Path | None, typer.Option(help="Save the analysis, as .npz.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print only JSON.")] = False,
    every: Annotated[int, typer.Option(help="Keep only steps this far apart.")] = 1,
    stage: Annotated[str | None, typer.Option(help="The stage that findings are about.")] = None,
    span: Annotated[str | None, typer.Option(help="Their steps, as START:STOP or START:")] = None,
    step: Annotated[int | None, typer.Option(help="The step at which sources are ranked.")] = None,
    encoding: Encoding = None,
) -> None:
    """Print formal against true error, the largest sources and the verdicts."""
    with _plain_messages():
        scenario = read_scenario(file, encoding)
        _check_targets([report, save], [file, *scenario._files])
        if seed is not None and trials is None:
            raise ModelError("--seed is for a Monte Carlo, so give --trials too")
        if trials is not None and trials < 2:
            raise ModelError(f"--trials must be at least 2, not {trials}")
        if as_json and not report and (stage, span, step) != (None, None, None):
            raise ModelError("--stage, --span and --step do not change the JSON; give --report too")
        about = _to_stage(stage), _to_span(span), step
        options: dict[str, Any] = {
            name: getattr(scenario, name) for name in ("outputs", "target", "control", "gain")
        }
        keep: Keep = "full" if save or trials else "diagonal"
        with in_matlab_axes(scenario._matlab):
            result = analyze(*scenario, budget=True, every=every, keep=keep, **options)
        scope = find_scope(result, scenario.requirements, *about)
        verdicts, runs, validation = scope.verdicts, None, None
        if trials is not None:
            runs = monte_carlo(*scenario, trials=trials, seed=seed, every=every, **options)
            validation = validate(result, runs)
        if save:
            result.save(save)
        if report:
            write_page(scope, report, runs, scenario.title or file.stem)
        passed = all(verdict.passed for verdict in verdicts) and (
            validation is None or validation.passed
        )
        if as_json:
            print(output.as_json(result, verdicts, runs, validation, passed))
        else:
            print_summary(scope, step is not None, runs, validation)
    raise typer.Exit(0 if passed else 1)


@app.command("estimate")
def _estimate(
    file: File,
    data: Annotated[Path, typer.Argument(help="A CSV or .mat file with a column for each sensor.")],
    out: Annotated[Path | None, typer.Option(help="Write here, and not to the terminal.")] = None,
    method: Annotated[str, typer.Option(help="The filter's algorithm.")] = "auto",
    smoother: Annotated[str, typer.Option(help="The smoother, or none.")] = "auto",
    time: Annotated[
        str | None,
        typer.Option(
            metavar="COLUMN",
            help="The column of the time, with a unit in brackets if it lacks one, or none.",
        ),
    ] = None,
    encoding: Encoding = None,
) -> None:
    """Filter and smooth measurements with the assumed model, and write the estimates as CSV."""
    with _plain_messages():
        scenario = read_scenario(file, encoding)
        _check_targets([out], [file, data, *scenario._files])
        model, y, times = read_measurements(data, scenario.assumed, time, encoding)
        _return_freed_memory()
        chosen = None if smoother == "none" else cast("Smoother", smoother)
        result = estimate(
            model, y, method=cast("Method", method), smoother=chosen, gain=scenario.gain
        )
        _deliver(output.as_csv(result, times), out)


def _return_freed_memory() -> None:
    """glibc keeps what reading a log has freed, and the core's large arrays cannot reuse it."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


@app.command("example")
def _example(
    name: Annotated[str | None, typer.Argument(help="Without it, they are listed.")] = None,
    out: Annotated[Path | None, typer.Option(help="Write here, and not to the terminal.")] = None,
) -> None:
    """List the examples, or write one out as a scenario to start from."""
    with _plain_messages():
        if name is None:
            print("\n".join(f"{own:26}{summary(own)}" for own in examples.ALL))
            return
        position(name, [*examples.ALL], "there is no example")
        _deliver([scenario_text(name).encode()], out)


def _deliver(pieces: Iterable[bytes], out: Path | None) -> None:
    if out is None:
        # A file is UTF-8 whatever the locale, also when it is redirected.
        sys.stdout.buffer.writelines(pieces)
        sys.stdout.buffer.flush()
    else:
        with replacing(out) as file:
            file.writelines(pieces)


def main() -> None:
    # A name must not end the run on a terminal that lacks its letters.
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(errors="backslashreplace")
    app(prog_name="truecov")
