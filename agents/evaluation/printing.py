"""Formatting a score table: the text of its cells, and its grids as text, HTML and LaTeX."""

import html
import json
import math
import re
import shutil
import textwrap
import unicodedata
from collections.abc import Collection, Iterable, Mapping, Sequence

from rich.cells import cell_len

from mecgym.core.output import format_grid, printable

from ..policy.names import listed, with_paper_name
from ..policy.presentation import Column
from .rows import Row
from .statistics import Estimate

Grid = tuple[list[str], list[list[str]]]
"""A header, and the cells of each row. A row of one cell is the heading of those below it."""

BEST_FOUND = "best found"

_WIDEST = 100
_NARROWEST = 60
_MOST_DECIMALS = 6

_LATEX_ESCAPES = {
    **{char: f"\\{char}" for char in "#$%&_{}"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    # Braces keep these from forming ligatures, and from being read as part of a line break.
    **{char: f"{{{char}}}" for char in "[]*'"},
}
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"
# LaTeX's usual fonts have these characters, and these combining accents.
_LETTERS = "ßæÆœŒøØłŁ±×°µ–—"  # noqa: RUF001
_ACCENTS = "\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327"


def counted(count: int, noun: str) -> str:
    """A number of things, such as "1 stream" or "1,000 instances"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def with_interval(mean: float, low: float, high: float, spec: str) -> str:
    """A value, and the ends of its interval unless it has none or they look the same."""
    if math.isnan(mean):
        return "n/a"
    ends = f"{low:{spec}}", f"{high:{spec}}"
    return f"{mean:{spec}}" + (f" [{', '.join(ends)}]" if len(set(ends)) > 1 else "")


def justified_format(size: float, estimates: Iterable[Estimate]) -> str:
    """The format of a column whose values are about as large as `size`.

    It shows four significant digits of that size. It shows fewer if even the narrowest interval
    would be more than two digits wide, and more if even the widest would be less than two.
    """
    widths = [one.high - one.low for one in estimates if 0 < one.high - one.low < math.inf]
    decimals = _decimals(size, 4) if 0 < size < math.inf else 3
    if widths:
        most = max(decimals + 1, 0)
        decimals = min(decimals, _decimals(min(widths), 2))
        decimals = max(decimals, min(_decimals(max(widths), 2), most))
    return f".{max(decimals, 0)}f" if decimals <= _MOST_DECIMALS else ".2e"


def _decimals(value: float, digits: int) -> int:
    """The decimals that show this many significant digits of a value."""
    return digits - 1 - math.floor(math.log10(value))


def printed_name(row: Row) -> str:
    """What tables and notes call a row: its label, or "best found" in place of a plain one."""
    return BEST_FOUND if row.best_found and "," not in row.policy else row.policy


def name_in_table(row: Row, description: str = "") -> str:
    """A row's printed name, and in parentheses the paper's name for it or what it is."""
    words = [name for name in row.paper_names if name != row.policy]
    if row.best_found:
        unproven = f"unproven on {row.unproven:,}"
        words += [unproven] if printed_name(row) == BEST_FOUND else [BEST_FOUND, unproven]
    elif description:
        words.append(description)
    if row.seeds > 1:
        words.append(f"mean of {row.seeds} seeds")
    return with_paper_name(printed_name(row), words)


def name_in_paper(row: Row) -> str:
    """What the paper calls a row's policy, or else its printed name."""
    is_unmarked = row.best_found and printed_name(row) != BEST_FOUND
    first, *others = row.paper_names or [printed_name(row)]
    return with_paper_name(first, [BEST_FOUND] if is_unmarked else others)


def names_in_note(rows: Iterable[Row]) -> str:
    """Rows as a note lists them. Each name holds both that of the printed and the LaTeX table."""
    return listed(with_paper_name(printed_name(row), row.paper_names) for row in rows)


def cell_in(column: Column, row: Row) -> str:
    """A row's number in one column. A time says how it was taken, or how to take it."""
    text = with_interval(getattr(row, column.field) * column.scale, math.nan, math.nan, column.spec)
    if column.is_time and row.precomputed:
        return "needs --no-cache"
    return f"in a batch: {text}" if column.is_time and row.batched else text


def text_width() -> int:
    """The width of printed results: 100 columns, or that of a narrower terminal."""
    return min(max(shutil.get_terminal_size((_WIDEST, 24)).columns, _NARROWEST), _WIDEST)


def paragraph(text: str, first_indent: str = "") -> str:
    """Text in lines of `text_width`. A path or a flag is never broken."""
    return textwrap.fill(
        printable(text),
        text_width(),
        initial_indent=first_indent,
        subsequent_indent=" " * len(first_indent),
        break_long_words=False,
        break_on_hyphens=False,
    )


def text_of_notes(notes: Iterable[str]) -> str:
    """Notes as a list."""
    return "\n".join(paragraph(note, "- ") for note in notes)


def text_grid(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """A grid within `text_width`. Columns that do not fit go on below, after the names again."""
    lines = [header, *rows]

    def width_of(column: int) -> int:
        cells = (line[column] for line in lines if column < len(line))
        return max(cell_len(printable(cell)) for cell in cells) + len(" | ")

    parts: list[list[int]] = []
    for column in range(1, len(header)):
        if not parts or sum(map(width_of, [*parts[-1], column])) + 1 > text_width():
            parts.append([0])
        parts[-1].append(column)
    cut = ([[line[at] for at in part if at < len(line)] for line in lines] for part in parts)
    return "\n\n".join(format_grid(titles, cells) for titles, *cells in cut)


def html_paragraph(text: str) -> str:
    """A paragraph for a notebook. The text is escaped, so it is never read as markup."""
    return f"<p>{html.escape(text)}</p>"


def html_grid(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A table for a notebook, with the names on the left and the numbers on the right."""

    def line(tag: str, cells: Sequence[str]) -> str:
        name, *numbers = map(html.escape, cells)
        if not numbers:
            return f'<tr><th colspan="{len(header)}" style="text-align: left">{name}</th></tr>'
        first = f'<{tag} style="text-align: left; white-space: pre">{name}</{tag}>'
        others = "".join(f'<{tag} style="text-align: right">{cell}</{tag}>' for cell in numbers)
        return f"<tr>{first}{others}</tr>"

    body = "".join(line("td", cells) for cells in rows)
    return f"<table><thead>{line('th', header)}</thead><tbody>{body}</tbody></table>"


def latex_table(
    header: Sequence[str],
    rows: Sequence[tuple[Row, Sequence[str]]],
    footer: str,
    bold: Collection[str],
    provenance: Mapping[str, object],
    notes: Iterable[str],
) -> str:
    """A `tabular` of rows and their numbers. Those that are set apart come under their heading.

    The rows whose labels are in `bold` have their name and their first number in bold type.
    """
    comments = [f"{key}: {json.dumps(value)}" for key, value in provenance.items()]
    lines = [
        f"% {printable(text)}" for text in (r"Needs \usepackage{booktabs}.", *comments, *notes)
    ]
    lines += [rf"\begin{{tabular}}{{l{'r' * (len(header) - 1)}}}", r"\toprule"]
    lines.append(_latex_line(map(escaped, header)))
    columns = zip(*(cells for _, cells in rows), strict=True)
    widest = [max((cell.partition(" [")[2] for cell in column), key=len) for column in columns]
    heading = None
    for row, cells in rows:
        if row.apart != heading:
            heading = row.apart
            lines.append(r"\midrule")
            if heading:
                text = rf"\emph{{{escaped(heading)}}}"
                lines.append(_latex_line([rf"\multicolumn{{{len(header)}}}{{l}}{{{text}}}"]))
        name = escaped(name_in_paper(row))
        first, *others = map(_latex_number, cells, widest)
        if row.policy in bold:
            name = rf"\textbf{{{name}}}"
            first = rf"{{\bfseries\boldmath {first}}}"
        lines.append(_latex_line([rf"\quad {name}" if heading else name, first, *others]))
    if footer:
        text = rf"\scriptsize {escaped(footer)}"
        lines += [r"\midrule", _latex_line([rf"\multicolumn{{{len(header)}}}{{l}}{{{text}}}"])]
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""])


def escaped(text: str) -> str:
    """Text that LaTeX prints as it is. What its usual fonts lack is shown as a code point."""
    characters = unicodedata.normalize("NFC", printable(text))
    return re.sub("-(?=-)", "-{}", "".join(map(_latex_character, characters)))


def _latex_character(char: str) -> str:
    parts = unicodedata.normalize("NFD", char)
    accented = len(parts) == 2 and parts[0].isascii() and parts[1] in _ACCENTS and ord(char) < 0x180
    if char.isascii() or accented or char in _LETTERS:
        return _LATEX_ESCAPES.get(char, char)
    if char in _GREEK:
        name = unicodedata.name(char).split()[-1].lower().replace("lamda", "lambda")
        return f"$\\{name.capitalize() if char.isupper() else name}$"
    return f"(U+{ord(char):04X})"


def _latex_number(cell: str, widest_interval: str) -> str:
    """A number with a true minus sign, and its interval in smaller type.

    One without an interval leaves room for its column's, so that it stands under the other numbers.
    """
    value, _, interval = cell.partition(" [")
    if interval:
        value += rf" {{\scriptsize[{interval}}}"
    elif widest_interval:
        value += rf" \hphantom{{\scriptsize[{widest_interval}}}"
    return value.replace("%", r"\%").replace("-", "$-$")


def _latex_line(cells: Iterable[str]) -> str:
    return " & ".join(cells) + r" \\"
