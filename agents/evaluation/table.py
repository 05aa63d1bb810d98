"""The score table."""

import dataclasses
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from mecgym import InputError
from mecgym.core.checks import unknown_name
from mecgym.core.errors import note
from mecgym.core.output import csv_text, json_text
from mecgym.core.records import Floats, Integers

from ..policy.names import listed, same_name, with_paper_name
from ..policy.presentation import Column
from .printing import (
    BEST_FOUND,
    Grid,
    cell_in,
    counted,
    html_grid,
    html_paragraph,
    justified_format,
    latex_table,
    name_in_table,
    names_in_note,
    paragraph,
    printed_name,
    text_grid,
    text_of_notes,
    with_interval,
)
from .rows import Row
from .statistics import Estimate

FORMAT_VERSION = 1
ENOUGH_SEEDS = 5
"""Scores often have two modes, and fewer seeds than this can all fall in one of them."""

_NOT_IN_CSV = ("weights", "objective", "count")  # Other columns have them.
_OF_ANY_MODEL = ("violations", "seconds", "decision_seconds")

FlatRecord = dict[str, Any]
"""One line of a CSV file: a number or a text for the name of each column."""
Names = Mapping[str, Sequence[str]]
"""The labels of a table's rows, each with the paper's names for it."""
BOUND = "bound"
"""The name of the upper bound among the lines of a chart."""


def _label_for(name: str, rows: Names) -> str:
    """The label of a row, given that, a name in the paper, or both as a table prints them."""
    if not isinstance(name, str):
        raise KeyError(f"a row's name is a text, got {name!r}")
    if name in rows:
        return name
    for label, its in rows.items():
        if not its:
            continue
        printed = with_paper_name(label, its), with_paper_name(its[0], its)
        if any(same_name(name, one) for one in (*its, *printed)):
            return label
    in_paper = (one for its in rows.values() for one in its)
    raise KeyError(unknown_name("row", name, dict.fromkeys([*rows, *in_paper])))


def labels_among(rows: Names, names: Sequence[str], argument: str) -> list[str]:
    """The labels of the rows that an argument names, in its order."""
    try:
        labels = [_label_for(name, rows) for name in ([names] if isinstance(names, str) else names)]
    except KeyError as error:
        raise InputError(f"{argument} must name rows of the table: {error.args[0]}") from None
    if not labels:
        raise InputError(f"{argument} must name at least one policy")
    return list(dict.fromkeys(labels))


def lines_among(rows: Names, lines: Sequence[str]) -> list[str]:
    """The labels of the rows that a chart's `lines` name. The bound is no row."""
    lines = [lines] if isinstance(lines, str) else lines
    return labels_among(rows, [name for name in lines if name != BOUND or name in rows], "lines")


def advice_on_seeds(names: str) -> str:
    """What to say of policies that have too few seeds."""
    return f"With under five seeds, the intervals of {names} can be too narrow; train five or more."


def _format_for(size: float) -> str:
    if size >= 50:
        return ".2f"
    return ".4f" if size >= 0.05 else ".3e"


@dataclass(frozen=True, repr=False)
class ScoreTable:
    """Policies scored on common instances. `table["greedy"]` is a `Row`; `print` shows them all.

    Attributes:
        title: Which instances these are.
        share_of: "optimum" if that was proven on every instance, or else "bound". A table with an
            objective has neither, and no shares.
        yardstick_j: The mean of that optimum or bound.
        rows: The scores.
        local_energy_j: Each instance's all-local energy.
        baseline: The policy that paired differences are measured from.
        noun: "instance" or "stream".
        columns: What is shown after the saving, the share and the paired difference. With an
            objective, those that describe mecgym's own model are only in the CSV and the JSON.
        remarks: What a reader must know about these instances.
        objective: The name of the user's objective, if there is one.
        provenance: What is needed to repeat the table: mecgym's version, the id and its overrides,
            the split and the count, and the SHA-256 digests of the instances, of the weights and
            of the source of the user's modules. `instances_sha256` covers the instances' every bit,
            while `instances_digest` is of single precision, and so the same on every machine.
        trusted_from: With fewer instances than this, a note warns about the intervals.
        baseline_paper_name: What the paper calls the baseline, if it has that policy.
        distinct: If some instances repeat others, the index of the first of each.
        entries: The keys of the objective's mapping, if it returns one. The first is the cost.
        yardstick_terms: What the optimum or the bound is allowed and the fair rows are not.
        descriptions: The few words that explain each of mecgym's policies, by its label.
    """

    title: str
    share_of: str
    yardstick_j: float
    rows: tuple[Row, ...]
    local_energy_j: Floats = field(repr=False, compare=False)
    baseline: str = "greedy"
    noun: str = "instance"
    columns: tuple[Column, ...] = ()
    remarks: tuple[str, ...] = ()
    objective: str = ""
    provenance: Mapping[str, Any] = field(default_factory=dict, compare=False)
    trusted_from: int = 100
    baseline_paper_name: str = ""
    distinct: Integers | None = field(default=None, repr=False, compare=False)
    entries: tuple[str, ...] = ()
    yardstick_terms: str = ""
    descriptions: Mapping[str, str] = field(default_factory=dict, repr=False, compare=False)

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update({"provenance": {}, "descriptions": {}} | state)  # Older tables had none.

    @property
    def instances(self) -> int:
        """How many instances each policy met."""
        return len(self.local_energy_j)

    @property
    def baseline_title(self) -> str:
        """The baseline's name in a heading."""
        return self.baseline_paper_name or self.baseline

    @property
    def yardstick(self) -> str:
        """What the shares are of, in words."""
        name = "the optimum" if self.share_of == "optimum" else "a proven upper bound"
        return f"{name} {self.yardstick_terms}".rstrip()

    def __getitem__(self, policy: str) -> Row:
        printed = {printed_name(row): row.policy for row in self}
        label = _label_for(
            policy if policy in self.names else printed.get(policy, policy), self.names
        )
        return next(row for row in self.rows if row.policy == label)

    @property
    def names(self) -> Names:
        """Each row's label, with what the paper calls that policy."""
        return {row.policy: row.paper_names for row in self.rows}

    def __iter__(self) -> Iterator[Row]:
        return iter(self.rows)

    def __str__(self) -> str:
        return self.text(self.notes)

    def text(self, notes: Iterable[str], details: bool = True) -> str:
        """The printed table, with these notes under it. `details` adds the detailed columns."""
        heading = "\n".join(map(paragraph, self._heading()))
        grids = [self._main_grid(), *(self._detail_grids() if details else ())]
        blocks = [heading, *(text_grid(*grid) for grid in grids), text_of_notes(notes)]
        return "\n\n".join(blocks).rstrip()

    @property
    def number_format(self) -> str:
        """The format that suits the saving, or the objective if there is one."""
        return self.format_of("objective") if self.objective else _format_for(self.yardstick_j)

    def format_of(self, measure: str) -> str:
        """The format that suits one of the rows' measures."""
        sizes = (abs(row.measures[measure]) for row in self if not row.skipped)
        return _format_for(max((size for size in sizes if size > 0), default=1.0))

    @property
    def objective_title(self) -> str:
        """The objective's name in a heading: that of its first entry, or else the function's."""
        return self.entries[0] if self.entries[:1] not in ((), ("objective",)) else self.objective

    @property
    def _shown_columns(self) -> list[Column]:
        """An objective's entries take the place of the columns that describe mecgym's model."""
        if not self.objective:
            return list(self.columns)
        own = [Column(key, key, self.format_of(key), in_paper=True) for key in self.entries[1:]]
        return own + [column for column in self.columns if column.field in _OF_ANY_MODEL]

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        """What a notebook shows."""
        heading = html_paragraph(" ".join(self._heading()))
        grids = (html_grid(*grid) for grid in (self._main_grid(), *self._detail_grids()))
        return "\n".join([heading, *grids, *map(html_paragraph, self.notes)])

    @property
    def notes(self) -> list[str]:
        """What is printed below the table. Each changes how its numbers are to be read."""
        notes = list(self.remarks)
        if self.objective:
            notes.append(
                f"The objective {self.objective} is to be minimised. mecgym's own policies do not "
                "know it, and aim at the saving."
            )
        notes += filter(None, [self._note_on_intervals(), self._note_on_skipped_rows()])
        broken = []
        masked = []
        for row in self:
            name = printed_name(row)
            if row.violations:
                broken.append(f"{name} broke a constraint on {counted(row.violations, self.noun)}")
            if row.masked_actions:
                episodes = counted(row.masked_actions, "episode")
                masked.append(f"{name} played a masked action in {episodes}")
        if broken:
            notes.append(f"{listed(broken)}, scored {'as all-local' if self.objective else '0'}.")
        if masked:
            notes.append(f"{listed(masked)}.")
        return notes

    @property
    def _different(self) -> int:
        """How many of its instances are no repeats."""
        return self.instances if self.distinct is None else len(self.distinct)

    def _note_on_intervals(self) -> str:
        sentences = []
        plural = f"{self.noun}s"
        if self._different < self.instances:
            sentences.append(
                f"Only {self._different:,} of these {self.instances:,} {plural} differ, so the "
                "intervals are as wide as those of that many."
            )
        if self._different < self.trusted_from:
            sentences.append(
                f"Fewer than {self.trusted_from} {plural} are too few to trust the intervals "
                "fully, since those can miss rare large gaps."
            )
        if few := names_in_note(row for row in self if 1 < row.seeds < ENOUGH_SEEDS):
            sentences.append(advice_on_seeds(few))
        return " ".join(sentences)

    def _note_on_skipped_rows(self) -> str:
        sentences = []
        for reason in dict.fromkeys(row.skipped for row in self if row.skipped):
            rows = [row for row in self if row.skipped == reason]
            verb = "was" if len(rows) == 1 else "were"
            sentences.append(f"{names_in_note(rows)} {verb} skipped: {reason}.")
        return " ".join(sentences)

    def to_dict(self) -> dict[str, Any]:
        """The table as plain data."""
        return {
            "format_version": FORMAT_VERSION,
            "title": self.title,
            "instances": self.instances,
            "share_of": self.share_of,
            "yardstick_j": self.yardstick_j,
            "baseline": self.baseline,
            "objective": self.objective or None,
            "objective_entries": list(self.entries),
            "provenance": dict(self.provenance),
            "rows": [row.to_dict() for row in self.rows],
            "notes": self.notes,
        }

    def to_json(self) -> str:
        """`to_dict` as JSON text."""
        return json_text(self.to_dict())

    def to_csv(self) -> str:
        """One line of CSV for each row."""
        return csv_text(map(self.record, self.rows))

    def to_latex(self, rows: Sequence[str] | None = None) -> str:
        """A `tabular` for the booktabs package, with the paper's names and the intervals.

        Skipped rows are left out, and the best of the rows that are not set apart is bold. The
        comments hold `provenance` and the notes.

        Args:
            rows: The labels or the paper's names of the rows to show, in order. By default, all.
        """
        chosen = sorted(self, key=lambda row: row.apart)
        if rows is not None:
            names = {row.policy: row.paper_names for row in self}
            for row in self:  # A search goes by that name too, whether it has finished or not.
                if not row.skipped and row.outcomes["searched"].all():
                    names[row.policy] = [BEST_FOUND]
            chosen = [self[label] for label in labels_among(names, rows, "rows")]
            skipped = names_in_note(row for row in chosen if row.skipped)
            if all(row.skipped for row in chosen):
                raise InputError(
                    f"rows leaves nothing to show, since these were skipped: {skipped}"
                )
            if skipped:
                note(f"The LaTeX table leaves out what was skipped: {skipped}.")
        table = dataclasses.replace(self, rows=tuple(row for row in chosen if not row.skipped))
        columns = [column for column in self._shown_columns if column.in_paper]
        if any(row.violations for row in table):
            columns.append(Column("violations", "violations", ".0f"))
        header, cells = table._numbers(columns)
        lines = list(zip(table.rows, cells, strict=True))
        explained = "; ".join(map(self._name, table))
        comments = [*table._heading(), f"The rows are {explained}.", *table.notes]
        footer = (
            f"Shares are of {self.yardstick}." if self.share_of and self.yardstick_terms else ""
        )
        return latex_table(header, lines, footer, table._best(), self.provenance, comments)

    def _best(self) -> list[str]:
        """The labels of the best fair row, and of any that equal it but for rounding."""
        fair = [row for row in self if not row.apart]
        scores = {row.policy: -row.objective if self.objective else row.saving_j for row in fair}
        best = max(scores.values(), default=0.0)
        return [label for label, score in scores.items() if math.isclose(score, best)]

    def record(self, row: Row) -> FlatRecord:
        """A row as plain data that can stand alone."""
        table = {"share_of": self.share_of, "instances": self.instances, "baseline": self.baseline}
        origin = {key: value for key, value in self.provenance.items() if key not in _NOT_IN_CSV}
        for key in "overrides", "code_sha256":
            origin[key] = json_text(origin.get(key, {}), indent=None).strip()
        origin["weights_sha256"] = " ".join(self.provenance.get("weights", {}).get(row.policy, ()))
        origin["objective_name"] = self.objective
        origin["precomputed"] = row.precomputed
        return row.to_dict() | table | {"remarks": " ".join(self.remarks)} | origin

    def _heading(self) -> list[str]:
        """Which instances these are, and what the shares are of."""
        count = counted(self.instances, self.noun)
        lines = [f"{self.title}: {count}; brackets hold 95% intervals."]
        if self.share_of:
            mean_j = f"{self.yardstick_j:{justified_format(self.yardstick_j, ())}}"
            lines.append(
                f"A share is the saving divided by {self.yardstick}, {mean_j} J on average."
            )
        return lines

    def _name(self, row: Row) -> str:
        return name_in_table(row, self.descriptions.get(row.policy, ""))

    def _numbers(self, columns: Sequence[Column]) -> Grid:
        """The header, and each row's numbers without its name."""
        played = [row for row in self if not row.skipped]
        if self.objective:
            header = [self.objective_title, f"vs {self.baseline_title}"]
            leading = _objective_cells(played)
        else:
            header = ["saving (J)", f"share of {self.share_of}", f"vs {self.baseline_title} (J)"]
            leading = self._saving_cells(played)
        header = ["policy", *header, *(column.title for column in columns)]
        cells = {
            row.policy: [*first, *(cell_in(column, row) for column in columns)]
            for row, first in zip(played, leading, strict=True)
        }
        skipped = ["skipped", *[""] * (len(header) - 2)]
        return header, [cells.get(row.policy, skipped) for row in self]

    def _saving_cells(self, rows: Sequence[Row]) -> list[list[str]]:
        """Each row's saving, share and paired difference.

        The saving has the digits of the difference. Where there are too few instances to trust the
        intervals, those cannot say how precise it is, and it keeps all its digits.
        """
        shares = [Estimate(row.share, row.share_low, row.share_high) for row in rows]
        leads = [Estimate(row.lead_j, row.lead_low_j, row.lead_high_j) for row in rows]
        share_spec = justified_format(1.0, shares)
        lead_spec = justified_format(self.yardstick_j, leads)
        spec = lead_spec if self._different >= self.trusted_from else self.number_format
        return [
            [
                f"{row.saving_j:{spec}}",
                with_interval(*share, share_spec),
                with_interval(*lead, f"+{lead_spec}"),
            ]
            for row, share, lead in zip(rows, shares, leads, strict=True)
        ]

    def _main_grid(self) -> Grid:
        """The fair rows, and then each group that is set apart, under its heading."""
        header, cells = self._numbers([one for one in self._shown_columns if not one.detail])
        lines = []
        for apart in sorted({row.apart for row in self}):
            indent = "  " if apart else ""
            if apart:
                lines.append([f"{apart}:"])
            for row, numbers in zip(self, cells, strict=True):
                if row.apart == apart:
                    lines.append([indent + self._name(row), *numbers])
        return header, lines

    def _detail_grids(self) -> Iterator[Grid]:
        """The grid of the detailed columns, if there are any."""
        if details := [column for column in self._shown_columns if column.detail]:
            rows = sorted((row for row in self if not row.skipped), key=lambda row: row.apart)
            cells = [[printed_name(row), *(cell_in(one, row) for one in details)] for row in rows]
            yield ["in detail", *(column.title for column in details)], cells


def _objective_cells(rows: Sequence[Row]) -> list[list[str]]:
    """Each row's objective and its paired difference."""
    costs = [Estimate(row.objective, row.objective_low, row.objective_high) for row in rows]
    leads = [
        Estimate(row.objective_lead, row.objective_lead_low, row.objective_lead_high)
        for row in rows
    ]
    spec = justified_format(max((abs(cost.mean) for cost in costs), default=1.0), costs + leads)
    return [
        [with_interval(*cost, spec), with_interval(*lead, f"+{spec}")]
        for cost, lead in zip(costs, leads, strict=True)
    ]
