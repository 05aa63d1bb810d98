"""Formatting a score table: the text of its cells, and its grids as HTML and as LaTeX."""

import html
import json
import math
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence

from mecgym.core.output import printable

from ..policy.names import with_paper_name
from ..policy.presentation import Column
from .rows import Row

Grid = tuple[list[str], list[list[str]]]
"""A header, and the cells of each row."""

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


def with_interval(mean: float, low: float, high: float, spec: str) -> str:
    """A value and the ends of its interval."""
    if math.isnan(mean):
        return "n/a"
    return f"{mean:{spec}}" + ("" if math.isnan(low) else f" [{low:{spec}}, {high:{spec}}]")


def is_called_best_found(row: Row) -> bool:
    """Whether "best found" takes the place of its label. A label with options is kept."""
    return row.best_found and "," not in row.policy


def name_in_table(row: Row) -> str:
    """A row's label, with the paper's name. A search without a proof is called "best found"."""
    if is_called_best_found(row):
        return "best found"
    return with_paper_name(row.policy, row.paper_names)


def name_in_paper(row: Row) -> str:
    """What the paper calls a row's policy, or else its name."""
    first, *others = row.paper_names or [name_in_table(row)]
    return with_paper_name(first, others)


def cells_of(row: Row, columns: Sequence[Column], spec: str, objective: bool) -> list[str]:
    """A row's numbers. `spec` is the format of the saving, or of the objective if there is one."""
    if row.skipped:
        return ["skipped", *[""] * (1 if objective else 2), *[""] * len(columns)]
    if objective:
        lead = row.objective_lead, row.objective_lead_low, row.objective_lead_high
        leading = [
            with_interval(row.objective, row.objective_low, row.objective_high, spec),
            with_interval(*lead, f"+{spec}"),
        ]
    else:
        leading = [
            f"{row.saving_j:{spec}}",
            with_interval(row.share, row.share_low, row.share_high, ".4f"),
            with_interval(row.lead_j, row.lead_low_j, row.lead_high_j, f"+{spec}"),
        ]
    return [*leading, *column_cells(row, columns)]


def column_cells(row: Row, columns: Iterable[Column]) -> list[str]:
    """A row's numbers in these columns."""
    values = ((getattr(row, column.field) * column.scale, column.spec) for column in columns)
    return [with_interval(value, math.nan, math.nan, spec) for value, spec in values]


def html_paragraph(text: str) -> str:
    """A paragraph for a notebook. The text is escaped, so it is never read as markup."""
    return f"<p>{html.escape(text)}</p>"


def html_grid(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A table for a notebook."""

    def line(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = "".join(line("td", cells) for cells in rows)
    return f"<table><thead>{line('th', header)}</thead><tbody>{body}</tbody></table>"


def latex_table(
    grids: Sequence[Grid], provenance: Mapping[str, object], notes: Iterable[str]
) -> str:
    """One `tabular` of all the grids. A group that is set apart comes under its own title."""
    header = grids[0][0]
    comments = [f"{key}: {json.dumps(value)}" for key, value in provenance.items()]
    lines = [
        f"% {printable(text)}" for text in (r"Needs \usepackage{booktabs}.", *comments, *notes)
    ]
    lines += [rf"\begin{{tabular}}{{l{'r' * (len(header) - 1)}}}", r"\toprule"]
    lines.append(_latex_line(map(escaped, ["policy", *header[1:]])))
    for (title, *_), rows in grids:
        lines.append(r"\midrule")
        if title != "policy":
            lines.append(
                _latex_line([rf"\multicolumn{{{len(header)}}}{{l}}{{\emph{{{escaped(title)}}}}}"])
            )
        lines += [_latex_line([escaped(name), *map(_latex_number, cells)]) for name, *cells in rows]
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


def _latex_number(cell: str) -> str:
    """A number with a true minus sign, and its interval in smaller type."""
    value, bracket, interval = cell.replace("%", r"\%").replace("-", "$-$").partition(" [")
    return rf"{value} {{\scriptsize[{interval}}}" if bracket else value


def _latex_line(cells: Iterable[str]) -> str:
    return " & ".join(cells) + r" \\"
