"""A report as one self-contained page of HTML, and a table as a notebook shows it."""

import base64
import html
import re
from collections.abc import Mapping
from importlib import resources
from typing import Any

from analytic.core.version import __version__
from analytic.reporting.figures import caption_of
from analytic.reporting.views import View, is_number

_HEADINGS = {"diagnostics": "Numerical checks", "parameters": "Model and parameters"}


def heading(name: str) -> str:
    """A file's name as a heading."""
    return _HEADINGS.get(name, name[:1].upper() + name[1:].replace("_", " "))


def _cell(text: str) -> str:
    if not is_number(text):
        return html.escape(text)
    text = re.sub(r"e([-+]\d+)", lambda found: f"×10<sup>{int(found[1])}</sup>", text)
    return re.sub(r"(± .*)", r"<small>\1</small>", text.replace("-", "−"))


def html_table(view: View) -> str:
    """A `table`, in which all text is escaped."""
    sides = [' class="number"' if is_numeric else "" for is_numeric in view.numeric]

    def line(cells: list[str], tag: str) -> str:
        parts = (f"<{tag}{side}>{_cell(x)}</{tag}>" for x, side in zip(cells, sides, strict=True))
        return f"<tr>{''.join(parts)}</tr>"

    body = "\n".join(line(row, "td") for row in view.rows)
    return f"<table>\n<thead>{line(view.header, 'th')}</thead>\n<tbody>\n{body}\n</tbody>\n</table>"


def render(report: Any, views: Mapping[str, View], pictures: Mapping[str, bytes]) -> str:
    """The page of a `Report`, given its tables as views and its figures as PNG."""
    import jinja2

    shown = {name: view for name, view in views.items() if name not in report.files_only}
    sections = {
        name: (heading(name), report.captions.get(name, ""), html_table(view))
        for name, view in shown.items()
    }
    figures = [
        (name, heading(name), caption_of(figure), base64.b64encode(pictures[name]).decode())
        for name, figure in report.figures.items()
    ]
    cells = [cell for view in shown.values() for row in [view.header, *view.rows] for cell in row]
    captions = [caption for _, _, caption, _ in figures]
    text = " ".join([report.title, *report.headline, *report.notes, *captions, *cells])
    moments = dict.fromkeys(name for view in shown.values() for name in view.moments)
    template = resources.files("analytic.reporting").joinpath("report.html").read_text("utf-8")
    return jinja2.Template(template, autoescape=True).render(
        title=report.title,
        headline=report.headline,
        notes=report.notes,
        warnings=[one for one in report.warnings if not any(one in n for n in report.notes)],
        tables=[sections[name] for name in report.tables if name in shown],
        figures=figures,
        appendix=[sections[name] for name in report.appendix if name in shown],
        glossary=report.vocabulary().glossary(moments, text),
        version=__version__,
    )
