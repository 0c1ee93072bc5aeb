"""Tables as LaTeX that needs no package and stays inside the page."""

import re
import textwrap
from collections.abc import Iterator, Sequence

from sm_partialid._display.grid import Grid, column_widths
from sm_partialid._display.tex_signs import Written, escape_latex

_LINE_CHARACTERS = 84  # about what a line of an article holds at \small
_PAGE_LINES = 42
_NOTE_CHARACTERS = 95
_NUMBER = r"-?(?:inf|\d[\d,]*(?:\.\d+)?(?:e[-+]\d+)?)"
_NUMERIC = re.compile(rf"([\[(]?{_NUMBER}(?:, {_NUMBER})?[\])]?)(\**) *")
_RULES = r"\providecommand\toprule{\hline}\providecommand\midrule{\hline}\providecommand\bottomrule{\hline}"
# TeX alone knows the width of the line. Without graphicx, pdfTeX's own primitives do the scaling.
_FIT = r"""\providecommand\fittoline[1]{\sbox0{#1}\leavevmode\ifdim\wd0>\linewidth
  \ifdefined\resizebox\resizebox{\linewidth}{!}{\box0}\else\ifdefined\pdfsave
  \edef\by{0.\the\numexpr\linewidth*1000/\wd0-1\relax}\hbox to\linewidth{\pdfsave\pdfsetmatrix{\by\space0 0 \by}%
  \rlap{\smash{\copy0}}\pdfrestore\hss\vrule width0pt height\by\ht0 depth\by\dp0}\else\box0\fi\fi\else\box0\fi}"""  # noqa: E501


def is_numeric(cell: str) -> bool:
    """Whether a cell holds a number or an interval, perhaps with stars."""
    return bool(_NUMERIC.fullmatch(cell))


def tabular(grid: Grid) -> str:
    """One bare ``tabular``, with the rules of booktabs."""
    return _tabular(grid, _body(grid), range(grid.n_headers, len(grid.cells)))


def report_latex(
    title: str, grids: Sequence[Grid], notes: Sequence[str], label: str | None, floats: bool
) -> str:
    """A ``table`` with a caption if it ``floats``, else a centred block. A long one continues overleaf."""
    blocks = [block for grid in grids for block in _blocks(grid)]
    if notes:
        text = " ".join(escape_latex(note, running=True) for note in notes)
        # Notes are about as wide as the table, and never a narrow column.
        share = min(1.0, max([0.7, *(_characters(grid) / _LINE_CHARACTERS for grid in grids)]))
        note = rf"\parbox{{{share:.2f}\linewidth}}{{\footnotesize\raggedright\emph{{Notes.}} {text}}}"
        blocks.append((note, 0.85 * (1 + sum(map(len, notes)) // (share * _NOTE_CHARACTERS))))
    pages: list[list[str]] = [[]]
    used = 0.0
    for block, lines in blocks:
        if floats and pages[-1] and used + lines > _PAGE_LINES + 4:
            pages.append([])
            used = 0.0
        pages[-1].append(block)
        used += lines
    heading = escape_latex(title, running=True)
    if not floats:
        first = rf"\textbf{{{heading}}}\par\nopagebreak\medskip" if heading else "%"
    else:
        first = rf"\caption{{{heading}}}" + (rf"\label{{{label}}}" if label else "") + r"\medskip"
    begin, end = (r"\begin{table}[htbp]\centering", "table") if floats else (r"\begin{center}", "center")
    parts = []
    for k, page in enumerate(pages):
        top = r"\tablename~\thetable, continued\par\medskip" if k else first
        body = "\\par\\medskip\n".join(page)
        parts += [begin, _RULES, _FIT, top, r"\small\setlength{\tabcolsep}{4pt}", body, rf"\end{{{end}}}"]
    return "\n".join(parts) + "\n"


def _blocks(grid: Grid) -> Iterator[tuple[str, float]]:
    """The table in pieces that fit a page, each under the headers and with its height in lines."""
    body = _body(grid)
    heights = [max(map(len, row)) for row in body]
    pieces: list[list[int]] = [[]]
    for k in range(grid.n_headers, len(body)):
        # A row with no name belongs to the one above.
        if grid.cells[k][0] and sum(heights[row] for row in pieces[-1]) >= _PAGE_LINES - 4:
            pieces.append([])
        pieces[-1].append(k)
    title = rf"{escape_latex(grid.title)}\par\nopagebreak" + "\n" if grid.title else ""
    for rows in pieces:
        lines = 2 + sum(heights[: grid.n_headers]) + sum(heights[row] for row in rows)
        yield f"{title}\\fittoline{{%\n{_tabular(grid, body, rows)}}}", lines


def _tabular(grid: Grid, body: list[list[list[str]]], rows: Sequence[int]) -> str:
    align = grid.align.replace("r", "c") if grid.is_stacked else grid.align
    lines = [rf"\begin{{tabular}}{{{align}}}", r"\toprule"]
    for k in (*range(grid.n_headers), *rows):
        if len(lines) > 2 and (k in grid.rules or k in rows[:1]):
            lines.append(r"\midrule")
        place = "b" if k < grid.n_headers else "t"
        cells = (
            _stacked(body[k][j], align[j], place)
            if count == 1
            else rf"\multicolumn{{{count}}}{{c}}{{{_stacked(body[k][j], 'c', place)}}}"
            for j, count in grid.spans(k)
        )
        line = " & ".join(cells)
        # A bracket that opens a row would be read as an option of the line break before it.
        lines.append("{}" * line.startswith("[") + line + r" \\")
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}"])


def _stacked(lines: list[str], side: str, place: str) -> str:
    if len(lines) == 1:
        return lines[0]
    return rf"\begin{{tabular}}[{place}]{{@{{}}{side}@{{}}}}" + r"\\".join(lines) + r"\end{tabular}"


def _characters(grid: Grid) -> int:
    return sum(column_widths(grid)) + 2 * len(grid.align)


def _body(grid: Grid) -> list[list[list[str]]]:
    """The lines of each cell. In a wide table, words are wrapped to the width of their column's numbers."""
    widths = column_widths(grid)
    if _characters(grid) > _LINE_CHARACTERS:
        for j, column in enumerate(zip(*grid.cells, strict=True)):
            numbers = [len(cell) for cell in column if is_numeric(cell)]
            widths[j] = max([28 if len(widths) < 5 else 22 if j == 0 else 14, *numbers])
    columns = zip(*grid.cells, strict=True)
    padded = [not grid.is_stacked and any(cell.endswith("*") for cell in column) for column in columns]
    return [list(map(_lines, row, widths, padded)) for row in grid.cells]


def _lines(cell: str, width: int, padded: bool) -> list[str]:
    if numeric := _NUMERIC.fullmatch(cell):
        text = re.sub(r"e([-+])0*(\d+)", r"$\\times10^{\1\2}$", numeric[1]).replace("{+", "{")
        text = re.sub(r"(?<!\{)-", "$-$", text).replace("inf", r"$\infty$").replace("$$", "")
        stars = f"$^{{{numeric[2]}}}$" if numeric[2] else ""
        # Stars get the same room in every row, so that the digits stay in line.
        room = rf"\makebox[1.2em][l]{{{stars}}}" if padded else stars
        return [text + room]
    if isinstance(cell, Written) and re.search(r"[$\\]", cell):
        return [escape_latex(cell)]
    # What short parentheses hold stays on one line.
    joined = re.sub(r"\([^()]{1,12}\)", lambda match: match[0].replace(" ", "\0"), cell)
    lines = textwrap.wrap(joined, max(width, 1), break_long_words=False, break_on_hyphens=False)
    return [escape_latex(line.replace("\0", " ")) for line in lines or [""]]
