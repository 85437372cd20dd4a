"""The colour and the hatch of each source."""

from collections.abc import Iterable
from typing import Any

# The counts have no common factor, so 99 sources all differ.
_COLORS = (
    *("#f0a070", "#9cd0f0", "#7fcfb8", "#f5ec8f", "#e0b0cc", "#6fa8d0"),
    *("#f2c05f", "#b9d98a", "#b8a9e0", "#f08f9a", "#c9ab8c"),
)
_HATCHES = "", "////", "..", "\\\\\\\\", "xxx", "---", "|||", "oo", "++"
_EDGE = {"edgecolor": "0.3", "linewidth": 0.4}
OTHERS: dict[str, Any] = {"facecolor": "0.88", "hatch": "", **_EDGE}


class Fills:
    """Gives each source a style when it is first named, and the same one ever after."""

    def __init__(self, names: Iterable[str] = ()) -> None:
        self._places = {name: i for i, name in enumerate(names)}

    @classmethod
    def of_budget(cls, names: Iterable[str]) -> "Fills":
        """By place in the budget, which all stages and states share, if there are styles enough."""
        listed = list(names)
        return cls(listed if len(listed) <= len(_COLORS) * len(_HATCHES) else ())

    def __getitem__(self, name: str) -> dict[str, Any]:
        i = self._places.setdefault(name, len(self._places))
        color, hatch = _COLORS[i % len(_COLORS)], _HATCHES[i % len(_HATCHES)]
        return {"facecolor": color, "hatch": hatch, **_EDGE}
