"""Renders a report's template. `page.html` explains how to write one."""

import base64
import itertools
import math
import re
from collections.abc import Callable, Mapping
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple

import jinja2
from markupsafe import Markup

from coarsegrain.errors import printable
from coarsegrain.report.common import text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# What Jinja passes for the body of a `{% call %}` block.
Body = Callable[..., Markup]
# Preformatted text, the list of settings and tags are left alone. The group is the text between them.
_TEXT = re.compile(r"<pre.*?</pre>|<dl>.*?</dl>|<[^>]*>|([^<]+)", re.DOTALL)


class Table:
    """Collects the cells that a template gives it. A column is named by its heading."""

    def __init__(self) -> None:
        self.rows: list[dict[str, tuple[Markup, Markup]]] = []

    def row(self, heading: str, value: Any, small: Any = "") -> str:
        """Start a new row with this cell."""
        self.rows.append({})
        return self.cell(heading, value, small)

    def cell(self, heading: str, value: Any, small: Any = "") -> str:
        """Add a cell, with `small` print below its value. `value` may also be the pair of both."""
        value, small = value if isinstance(value, tuple) else (value, small)
        self.rows[-1][heading] = (Markup.escape(value).strip(), Markup.escape(small).strip())
        return ""

    def _headings(self) -> list[str]:
        """A column that the first rows lack goes after its neighbour in the row that has it."""
        headings: list[str] = []
        for row in self.rows:
            for before, heading in itertools.pairwise([None, *row]):
                if heading is not None and heading not in headings:
                    headings.insert(0 if before is None else headings.index(before) + 1, heading)
        return headings

    def without_gaps(self) -> tuple[list[str], list[list[tuple[Markup, Markup]]]]:
        """The headings and the rows, leaving out every column and row that holds no value."""
        blank = (Markup(), Markup())
        label, *others = self._headings() or [""]
        filled = [
            [one for one in others if row.get(one, blank)[0] not in ("", text.MISSING)] for row in self.rows
        ]
        headings = [label, *(one for one in others if any(one in row for row in filled))]
        rows = (row for row, has_values in zip(self.rows, filled, strict=True) if has_values)
        return headings, [[row.get(heading, blank) for heading in headings] for row in rows]


class Section(NamedTuple):
    title: str
    html: Markup
    folded: bool


class Page:
    """The blocks that a template can call, and the sections and figure files that they produce."""

    def __init__(self) -> None:
        self.sections: list[Section] = []
        self.files: dict[str, bytes] = {}
        self._markup: Any = _environment().get_template("common/blocks.html").module

    def section(self, title: str, folded: bool = False, *, caller: Body) -> str:
        if html := caller().strip():
            self.sections.append(Section(title, html, folded))
        return ""

    def figure(self, name: str, drawing: "Figure", *, caller: Body) -> str:
        from coarsegrain.report.common import figure  # a summary for the terminal does without Matplotlib

        if figure.is_empty(drawing):
            return ""
        png, pdf = figure.encode(drawing)
        self.files |= {f"figures/{name}.png": png, f"figures/{name}.pdf": pdf}
        data = base64.b64encode(png).decode()
        return self._markup.figure(name, data, drawing.get_size_inches(), figure.DPI, caller().strip())

    def table(self, title: str, folded: bool = False, *, caller: Body) -> str:
        table = Table()
        notes = caller(table).strip()
        headings, rows = table.without_gaps()
        return self._markup.table(title, headings, rows, notes, folded) if rows else ""


def render(template: str, record: Mapping[str, Any], context: Mapping[str, Any]) -> dict[str, bytes]:
    """Return the page and the files of its figures, by their paths."""
    page = Page()
    blocks = {"section": page.section, "figure": page.figure, "table": page.table}
    html = _environment().get_template(template).render(record=record, page=page, **blocks, **context)
    numbers = itertools.count(1)
    html = re.sub("<b>Figure</b>", lambda _: f"<b>Figure {next(numbers)}.</b>", html)
    # A file's name may hold bytes that are not valid text.
    return {**page.files, "report.html": html.encode(errors="replace")}


def render_as_text(template: str, record: Mapping[str, Any], context: Mapping[str, Any]) -> str:
    """Render a template of paragraphs and tables for the terminal. Each <p> becomes one line."""
    html = _environment().get_template(template).render(record=record, table=_text_table, **context)
    blocks = re.finditer(r"<p\b[^>]*>(.*?)</p>|<pre>(.*?)</pre>", html, re.DOTALL)
    lines = (_plain(block[1]) if block[2] is None else Markup(block[2]).unescape() for block in blocks)
    return "\n".join(filter(None, lines))


def _text_table(*, caller: Body) -> str:
    table = Table()
    caller(table)
    headings, rows = table.without_gaps()
    lines = [[_plain(Markup.escape(heading)) for heading in headings]]
    lines += [[_plain(f"{value} ({small})" if small else value) for value, small in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    aligned = ("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)
    return Markup("<pre>\n{}</pre>").format("\n".join(aligned)) if rows else ""


def _plain(html: str) -> str:
    return printable(Markup(html).striptags()).replace("−", "-")


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("coarsegrain", "report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    formats = (text.fixed, text.significant, text.percent, text.kilometres, text.listed, text.units)
    environment.filters |= {form.__name__: form for form in (*formats, text.level_name, text.setting)}
    environment.filters["typeset"] = _typeset
    environment.tests["finite"] = math.isfinite
    environment.globals |= {"text": text, "labelled": text.labelled, "MISSING": text.MISSING}
    return environment


def _typeset(html: Markup) -> Markup:
    """Join a template's lines, set subscripts and flags, and keep each number with its unit."""

    def typeset(match: re.Match[str]) -> str:
        if match[1] is None:
            return match[0]
        words = text.SUBSCRIPT.sub(r"\1<sub>\2</sub>", re.sub(r"[ \n]+", " ", match[1]))
        words = re.sub(r"(?<![\w-])--[a-z][a-z0-9-]{0,20}", r"<code>\g<0></code>", words)
        return re.sub(r"(?<=\d) (?=%|k?m\b|ΔX)", "\N{NO-BREAK SPACE}", words)

    return Markup(_TEXT.sub(typeset, str(html)))
