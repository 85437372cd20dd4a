"""What a report says, without the drawing that takes nearly all of its time."""

import html
import re

from matplotlib.figure import Figure
from truecov._analysis.requirements import to_requirements
from truecov._report.review import Review
from truecov._report.scope import find_scope


def review(result, requirements=(), runs=None, **about):
    return Review(find_scope(result, to_requirements(requirements), **about), runs)


def findings(result, requirements=(), runs=None, **about):
    found = review(result, requirements, runs, **about).summary()
    return "\n".join(f"{finding.topic}: {finding.text}" for finding in found)


class Page:
    """A written report whose figures are drawn only when a test asks for them."""

    def __init__(self, result, folder, monkeypatch, *runs, **keywords):
        self.figures = {}

        def keep(draw, description, caption, height=None):
            self.figures.setdefault(description, (draw, caption))
            return f"<figure>{html.escape(caption)}</figure>"

        with monkeypatch.context() as patch:
            patch.setattr("truecov._report.figures.figure", keep)
            result.report(folder / "page.html", *runs, **keywords)
        self.html = (folder / "page.html").read_text("utf-8").partition("</style>")[2]
        self.text = _plain(self.html)

    def figure(self, description):
        """Its axes, and its caption."""
        draw, caption = self.figures[description]
        draw(ax := Figure().add_subplot())
        return ax, caption

    def rows(self, heading):
        """Of the first table after the heading, by their first cell."""
        table = self.html.partition(f">{heading}</h")[2].partition("</table>")[0]
        cells = (re.findall("<td[^>]*>(.*?)</td>", row) for row in table.split("<tr>"))
        return {html.unescape(row[0]): [*map(_plain, row[1:])] for row in cells if row}


def _plain(markup):
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", markup)).split())


def curves(ax):
    """The values of each curve in the legend, by name."""
    legend, found = ax.get_legend(), {}
    for text, key in zip(legend.get_texts(), legend.legend_handles, strict=True):
        alike = [line for line in ax.lines if _style(line) == _style(key)]
        found |= {text.get_text(): alike[0].get_xydata()} if alike else {}
    return found


def _style(artist):
    names = "get_color", "get_linestyle", "get_marker"
    return [getattr(artist, name)() for name in names if hasattr(artist, name)]
