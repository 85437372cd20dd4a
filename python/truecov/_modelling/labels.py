"""Finds a model's names among the labels of a table, as people write them."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence

from .._base.errors import ModelError, ModelWarning, warn
from .._base.time_units import nanoseconds_in
from .._base.units import LETTERS, is_suffix, is_unit
from .names import listing

_BRACKETED = re.compile(r"(.+?) ?(?:\[([^\[\]]*)\]|\(([^()]*)\)| / ([^ ]+))")
_SIGMA = r"(?:1 ?)?(?:sigma|\u03c3|sig|std ?dev|std|stdev|sd|standard deviation)"
_SIGMA_OF = re.compile(rf"(.+?) ?[ \[(]{_SIGMA}[\])]?|{_SIGMA} (?:of )?(.+)")
_TIME = re.compile(
    r"t|tow|itow|sow|epoch|utc|stamp|elapsed|jd|mjd|gpst|(?:(?:utc|gps|local) )?date|date ?time"
    r"|(?:time|seconds?|secs?) ?of ?(?:week|day)|(?:gps|gnss) (?:tow|sow|seconds)"
    r"|(?:ros|header|field header) (?:time|stamp)"
    r"|(?:(?:gps|gnss|utc|unix|posix|epoch|elapsed|system|sys|local|sample|log|mission|sim|run|up"
    r"|rel|relative) ?)?time(?: ?stamps?)?(?: (?:utc|gps|unix|tag|elapsed|boot))?"
)
# Each name is compared with each label only up to so many.
_MOST_COMPARED = 100
_IMPLIED_UNITS = {"jd": "d", "mjd": "d", "itow": "ms"}


def plain(label: str) -> str:
    """Without regard to case and spacing."""
    return " ".join(unicodedata.normalize("NFKC", label).casefold().replace("_", " ").split())


def readings(label: str) -> list[tuple[str, str]]:
    """Each way to read it as a plain name and a unit, the longest name first."""
    text = plain(label)
    if bracketed := _BRACKETED.fullmatch(text):
        unit = next(group for group in bracketed.groups()[1:] if group is not None).strip()
        is_unit = not unit.isdigit() and not re.fullmatch(rf"{_SIGMA}|var(iance)?|err(or)?", unit)
        return [(text, ""), (bracketed[1], unit)] if is_unit else [(text, "")]
    cuts = [(text[: space.start()], text[space.end() :]) for space in re.finditer(" ", text)]
    # Without brackets only a known unit is one, since `range_rate` is no `range`.
    units = [cut for cut in cuts if is_suffix(cut[1])]
    return [(text, ""), *reversed(units)]


def unit_of(label: str) -> str:
    return readings(label)[-1][1]


def time_unit_of(label: str) -> str | None:
    """For a label that is a usual name of the time, its unit or an empty text. Else `None`."""
    words = re.sub("(?<=[a-z])(?=[A-Z])", " ", label.lstrip("#%"))
    for text in plain(label.lstrip("#%")), plain(re.sub("[.-]", " ", words)):
        stem, _, last = text.rpartition(" ")
        spelled = [(stem, last)] if nanoseconds_in(last) else []
        for name, unit in [*readings(text), *spelled]:
            # `T [K]` is a temperature.
            is_other = name == "t" and is_unit(unit) and not nanoseconds_in(unit)
            if _TIME.fullmatch(name) and not is_other:
                return unit or _IMPLIED_UNITS.get(name, "")
        if len(text) > 4 and nanoseconds_in(text) and text.endswith("s"):
            return text
    return None


def positions(labels: Sequence[str], names: Sequence[str], what: str) -> list[int | None]:
    """Where each name stands among the labels. Its closest spelling wins.

    Raises:
        ModelError: Two labels fit a name equally well. `what` says what they label, as "columns".
    """
    # Where names differ only in their case, or are letters such as T and t, case counts.
    cased = {key for key, count in Counter(map(plain, names)).items() if count > 1}
    lettered = [name for label in labels if (name := re.sub(" [a-z]$", "", plain(label)))]

    def stems(label: str) -> list[str]:
        return [name for name, unit in readings(label)[1:] if unit not in LETTERS]

    def before_a_letter(label: str) -> list[str]:
        found = readings(label)[1:]
        return [name for name, unit in found if unit in LETTERS and lettered.count(name) <= 1]

    def as_is(text: str) -> list[str]:
        return [text] if len(text) == 1 or plain(text) in cased else []

    def as_plain(text: str) -> list[str]:
        return [plain(text)]

    rounds = (as_is, as_is), (as_plain, as_plain), (stems, as_plain), (as_plain, stems)
    found: dict[int, int] = {}
    for of_label, of_name in (*rounds, (before_a_letter, as_plain), (as_plain, before_a_letter)):
        if len(found) < len(names):
            fitting = _by_key(labels, of_label, {*found.values()})
            for key, (i, *rivals) in _by_key(names, of_name, {*found}).items():
                if len(fitting[key]) > 1:
                    both = " and ".join(repr(labels[j]) for j in fitting[key][:2])
                    raise ModelError(f"two {what} are named {names[i]!r}: {both}")
                if fitting[key] and not rivals:
                    found.setdefault(i, fitting[key][0])
    return [found.get(i) for i in range(len(names))]


def _by_key(
    texts: Sequence[str], keys: Callable[[str], list[str]], taken: set[int]
) -> dict[str, list[int]]:
    found = defaultdict(list)
    for i, text in enumerate(texts):
        for key in keys(text) if i not in taken else ():
            found[key].append(i)
    return found


def sigma_of(label: str) -> str | None:
    """The label of the value whose sigma this is, as `range` for `range sigma [m]`."""
    spaced = re.sub(r"(?<=[a-z])(?=S(?:ig|td))|(?<=\w)[.-](?=\w)", " ", label)
    spaced = re.sub(rf"(?i)^({_SIGMA}) ?\((.+)\)", r"\1 \2", spaced)
    for name, _ in *readings(label), *readings(spaced):
        if match := _SIGMA_OF.fullmatch(name):
            return readings(match[1] or match[2])[-1][0] if "[" in name else match[1] or match[2]
    return None


def is_sigma(label: str) -> bool:
    """With no name of what it is the sigma of."""
    return bool(re.fullmatch(_SIGMA, readings(label)[-1][0]))


def _within_labels(labels: Sequence[str], names: Sequence[str]) -> list[int]:
    """For each name that is a word of just one label, where that label stands."""
    words = [re.split(r"[ .-]", plain(label)) for label in labels]
    found = ([j for j, own in enumerate(words) if plain(name) in own] for name in names)
    return [own[0] for own in found if len(own) == 1]


def order_of(labels: Sequence[str], names: Sequence[str], what: str) -> list[int] | None:
    """The positions that put an axis in the order of `names`, or `None` to leave it as it is.

    Labels that are only some of the names may mean something else by them, so they move nothing,
    and warn. `what` says what they label, as "rows of P0".
    """
    found = positions(labels, names, what)
    if len(known := [j for j in found if j is not None]) == len(names):
        return known
    if known and len(labels) == len(names):
        missing = [name for name, j in zip(names, found, strict=True) if j is None]
        warn(
            f"the {what} are labelled {listing(labels)}, which lacks {listing(missing)}, so they "
            f"were taken in order as {listing(names)}; rename them, or give a plain array",
            ModelWarning,
        )
    elif len(labels) == len(names) <= _MOST_COMPARED:
        within = _within_labels(labels, names)
        if len({*within}) == len(names) and within != sorted(within):
            warn(
                f"the {what} are labelled {listing(labels)}, and seem to be in another order than "
                f"{listing(names)}, but were not moved; give them just those names",
                ModelWarning,
            )
    return None
