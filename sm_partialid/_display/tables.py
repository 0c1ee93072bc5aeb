"""Summary tables as text, HTML and LaTeX, with every name escaped."""

import html
import math
import textwrap
from collections.abc import Sequence
from itertools import zip_longest
from typing import Any

from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

TEXT_WIDTH = 78
_GAP = 2
_LATEX = str.maketrans(
    {c: "\\" + c for c in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": "$<$", ">": "$>$", "|": "$|$", "[": "{[}", "]": "{]}", "*": "{*}"}
)


def escape_latex(text: str) -> str:
    """``text`` as LaTeX prints it literally."""
    return text.translate(_LATEX)


def number(value: float, digits: int = 4) -> str:
    """A table cell: fixed decimals where they show the value, else scientific; blank for NaN."""
    if math.isnan(value):
        return ""
    if math.isinf(value):
        return "inf" if value > 0 else "-inf"
    if value != 0 and not 10.0 ** (1 - digits) <= abs(value) < 1e7:
        return f"{value:.2e}"
    return f"{value + 0.0:.{digits}f}"


def percent(share: float) -> str:
    """0.9 as ``90%`` and 0.975 as ``97.5%``."""
    return f"{100 * share:.10g}%"


class Table(SimpleTable):
    """Rows of strings under any number of header rows.

    ``align`` has an ``l`` or ``r`` a column (default: the first left, the others right), and a rule is
    drawn above each body row in ``rules``.
    """

    def __init__(
        self,
        rows: Sequence[Sequence[str]],
        headers: Sequence[Sequence[str]] = (),
        align: str | None = None,
        rules: Sequence[int] = (),
    ) -> None:
        self.cells = [list(row) for row in (*headers, *rows)]
        self.n_headers = len(headers)
        self.align = align or "l" + "r" * (len(self.cells[0]) - 1)
        self.rules = {len(headers) + row for row in (0, *rules)} - {0}
        super().__init__(self.cells)

    def __reduce__(self) -> tuple[Any, ...]:
        rules = [row - self.n_headers for row in self.rules]
        return Table, (self.cells[self.n_headers :], self.cells[: self.n_headers], self.align, rules)

    @classmethod
    def of_facts(cls, facts: Sequence[tuple[str, str]]) -> "Table":
        """Labelled values in two columns, as at the top of a statsmodels summary."""
        labelled = [(f"{label}:", value) for label, value in facts]
        half = (len(labelled) + 1) // 2
        pairs = zip_longest(labelled[:half], labelled[half:], fillvalue=("", ""))
        return cls([[*left, *right] for left, right in pairs], align="lrlr")

    def _column_widths(self) -> list[int]:
        return [max(map(len, column)) for column in zip(*self.cells, strict=True)]

    @property
    def width(self) -> int:
        """The fewest characters that a line of text needs."""
        return sum(self._column_widths()) + _GAP * (len(self.align) - 1)

    def as_text(self, width: int = 0, **_: Any) -> str:
        widths = self._column_widths()
        width = max(width, self.width)
        stretch = [k for k, side in enumerate(self.align) if side == "r"] or [len(widths) - 1]
        for extra in range(width - self.width):
            widths[stretch[extra % len(stretch)]] += 1
        lines = []
        for k, row in enumerate(self.cells):
            if k in self.rules:
                lines.append("-" * width)
            cells = zip(row, widths, self.align, strict=True)
            padded = (cell.ljust(size) if side == "l" else cell.rjust(size) for cell, size, side in cells)
            lines.append((" " * _GAP).join(padded).rstrip())
        return "\n".join(lines)

    def as_html(self, caption: str = "", **_: Any) -> str:
        lines = ['<table class="simpletable">']
        if caption:
            lines.append(f"<caption>{html.escape(caption)}</caption>")
        for k, row in enumerate(self.cells):
            cells = []
            for cell, side in zip(row, self.align, strict=True):
                tag = "th" if k < self.n_headers or side == "l" else "td"
                style = f"text-align:{'left' if side == 'l' else 'right'};padding:0.15em 0.7em"
                if k in self.rules:
                    style += ";border-top:1px solid"
                cells.append(f'<{tag} style="{style}">{html.escape(cell)}</{tag}>')
            lines.append(f"<tr>{''.join(cells)}</tr>")
        return "\n".join([*lines, "</table>"])

    def as_latex_tabular(self, *_: Any, **__: Any) -> str:
        lines = [rf"\begin{{tabular}}{{{self.align}}}", r"\toprule"]
        for k, row in enumerate(self.cells):
            if k in self.rules:
                lines.append(r"\midrule")
            lines.append(" & ".join(map(_latex_cell, row)) + r" \\")
        return "\n".join([*lines, r"\bottomrule", r"\end{tabular}"])


def _latex_cell(cell: str) -> str:
    """A cell with true minus and infinity signs where it holds a number or an interval."""
    parts = [part.strip() for part in cell.strip("[](){}*").split(",")]
    try:
        [float(part) for part in parts]
    except ValueError:
        return escape_latex(cell)
    return escape_latex(cell).replace("-", "$-$").replace("inf", r"$\infty$").replace("$$", "")


class Report(Summary):
    """A statsmodels ``Summary``: a title, tables and notes. Its LaTeX needs the booktabs package."""

    def __init__(self, title: str, tables: Sequence[Table], notes: Sequence[str] = ()) -> None:
        super().__init__()
        self.title = title
        self.tables = list(tables)
        self.notes = list(notes)

    def add_extra_txt(self, etext: Sequence[str]) -> None:
        self.notes.extend(etext)

    def as_text(self) -> str:
        width = max(TEXT_WIDTH, *(table.width for table in self.tables))
        lines = [self.title.center(width).rstrip(), "=" * width]
        for table in self.tables:
            lines += [table.as_text(width), "=" * width]
        for k, note in enumerate(self.notes, 1):
            lines.append(textwrap.fill(f"[{k}] {note}", width, subsequent_indent=" " * 4))
        return "\n".join(lines)

    def as_html(self) -> str:
        parts = [table.as_html(self.title if k == 0 else "") for k, table in enumerate(self.tables)]
        if self.notes:
            items = "".join(f"<li>{html.escape(note)}</li>" for note in self.notes)
            parts.append(f'<ol style="font-size:90%;max-width:50em">{items}</ol>')
        return "\n".join(parts)

    def as_latex(self) -> str:
        body = [rf"\textbf{{{escape_latex(self.title)}}}", *(t.as_latex_tabular() for t in self.tables)]
        text = "\\begin{center}\n" + "\n\n\\nopagebreak\\medskip\n".join(body) + "\n\\end{center}\n"
        for k, note in enumerate(self.notes, 1):
            text += f"{{\\footnotesize\\noindent {escape_latex(f'[{k}] {note}')}\\par}}\n"
        return text

    def as_csv(self) -> str:
        def quoted(row: Sequence[str]) -> str:
            return ",".join('"' + cell.replace('"', '""') + '"' for cell in row)

        rows = [[self.title], *(row for t in self.tables for row in t.cells), *([n] for n in self.notes)]
        return "\n".join(map(quoted, rows))

    def _repr_latex_(self) -> None:
        """Notebooks cannot typeset a tabular; they show the HTML."""
