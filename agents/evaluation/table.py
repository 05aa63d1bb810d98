"""The score table."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from mecgym import InputError
from mecgym.core.checks import unknown_name
from mecgym.core.output import csv_text, format_grid, json_text, printable
from mecgym.core.records import Floats, Integers

from ..policy.names import same_name
from ..policy.presentation import Column
from .printing import (
    Grid,
    cells_of,
    column_cells,
    html_grid,
    html_paragraph,
    latex_table,
    name_in_paper,
    name_in_table,
)
from .rows import Row

FORMAT_VERSION = 1

_NOT_IN_CSV = ("weights", "objective", "count")  # Other columns have them.
_OF_ANY_MODEL = ("violations", "seconds", "decision_seconds")

FlatRecord = dict[str, Any]
"""One line of a CSV file: a number or a text for the name of each column."""
Names = Mapping[str, Sequence[str]]
"""The labels of a table's rows, each with the paper's names for it."""
BOUND = "bound"
"""The name of the upper bound among the lines of a chart."""


def _label_for(name: str, rows: Names) -> str:
    in_paper = (label for label, its in rows.items() if any(same_name(name, one) for one in its))
    label = name if name in rows else next(in_paper, None)
    if label is None:
        raise KeyError(unknown_name("row", name, rows))
    return label


def lines_among(rows: Names, lines: Sequence[str]) -> list[str]:
    """The labels of the rows that a chart's `lines` name."""
    lines = [lines] if isinstance(lines, str) else lines
    try:
        labels = [_label_for(name, rows) for name in lines if name != BOUND or name in rows]
    except KeyError as error:
        raise InputError(f"lines must name rows of the sweep: {error.args[0]}") from None
    if not labels:
        raise InputError("lines must name at least one policy")
    return list(dict.fromkeys(labels))


def advice_on_seeds(count: int) -> str:
    """A warning below five seeds. Scores often have two modes, and so few can all fall in one."""
    advice = "With fewer than five seeds, the intervals can be too narrow; train five or more."
    return advice if count < 5 else ""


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

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update({"provenance": {}} | state)  # An earlier release recorded none.

    @property
    def instances(self) -> int:
        """How many instances each policy met."""
        return len(self.local_energy_j)

    @property
    def baseline_title(self) -> str:
        """The baseline's name in a heading."""
        return self.baseline_paper_name or self.baseline

    def __getitem__(self, policy: str) -> Row:
        label = _label_for(policy, self.names)
        return next(row for row in self.rows if row.policy == label)

    @property
    def names(self) -> Names:
        """Each row's label, with what the paper calls that policy."""
        return {row.policy: row.paper_names for row in self.rows}

    def __iter__(self) -> Iterator[Row]:
        return iter(self.rows)

    def __str__(self) -> str:
        return self.text(self.notes)

    def text(self, notes: Iterable[str]) -> str:
        """The printed table, with these notes under it."""
        blocks = [self._heading(), *(format_grid(*grid) for grid in self._grids())]
        return "\n\n".join([*blocks, "\n".join(map(printable, notes))]).rstrip()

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
        parts = [html_paragraph(self._heading()), *(html_grid(*grid) for grid in self._grids())]
        return "\n".join([*parts, *map(html_paragraph, self.notes)])

    @property
    def notes(self) -> list[str]:
        """What is printed below the table."""
        notes = list(self.remarks)
        plural = f"{self.noun}s"
        if self.share_of == "bound":
            notes.append(
                f"Shares are of a proven upper bound, {self.yardstick_j:.4f} J on average."
            )
        if self.objective:
            notes.append(
                f"The objective {self.objective} is to be minimised. mecgym's own policies do not "
                "know it, and aim at the saving."
            )
        different = self.instances if self.distinct is None else len(self.distinct)
        if different < self.instances:
            notes.append(
                f"Only {different:,} of these {self.instances:,} {plural} differ, so the intervals "
                "are widened to cover those of that many."
            )
        if different < self.trusted_from:
            notes.append(
                f"With fewer than {self.trusted_from} {plural} there are too few to trust the "
                "intervals fully: they can miss rare large gaps."
            )
        if batched := [row.policy for row in self if row.batched and not row.skipped]:
            notes.append(
                f"Times are for one {self.noun} alone, but in a batch for {', '.join(batched)}."
            )
        if precomputed := [row.policy for row in self if row.precomputed]:
            notes.append(
                f"The results of {' and '.join(precomputed)} ship with mecgym. "
                "To compute and time them here, score with --no-cache, or cache=False."
            )
        for row in self:
            if row.skipped:
                notes.append(f"{row.policy} was skipped: {row.skipped}.")
            if row.seeds > 1:
                notes.append(
                    f"{row.policy} is the mean of {row.seeds} seeds, and its intervals also cover "
                    f"the variation between them. {advice_on_seeds(row.seeds)}".rstrip()
                )
            if row.best_found:
                notes.append(
                    f"The search of policy '{row.policy}' reached its limit on {row.unproven} of "
                    f"{self.instances} {plural}, so its row is only the best found."
                )
            if row.violations:
                scored = "scored as all-local" if self.objective else "scored 0"
                notes.append(
                    f"{row.policy} broke a constraint on {row.violations} {plural}, {scored}."
                )
            if row.masked_actions:
                notes.append(
                    f"{row.policy} played a masked action in {row.masked_actions} episodes."
                )
        return notes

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

    def to_latex(self) -> str:
        """A `tabular` for the booktabs package, with the paper's names and the intervals.

        Its comments hold `provenance` and the notes.
        """
        columns = [column for column in self._shown_columns if column.in_paper]
        if any(row.violations for row in self):
            columns.append(Column("violations", "violations", ".0f"))
        grids = list(self._main_grids(columns, name_in_paper))
        return latex_table(grids, self.provenance, [self._heading(), *self.notes])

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

    def _heading(self) -> str:
        return f"{self.title}: {self.instances:,} {self.noun}s; brackets hold 95% intervals"

    def _main_grids(self, columns: list[Column], name: Callable[[Row], str]) -> Iterator[Grid]:
        """The header and cells of the rivals, and of each group that is set apart."""
        header = ["saving (J)", f"share of {self.share_of}", f"vs {self.baseline_title} (J)"]
        if self.objective:
            header = [self.objective_title, f"vs {self.baseline_title}"]
        header += [column.title for column in columns]
        for apart in sorted({row.apart for row in self}):
            cells = [
                [name(row), *cells_of(row, columns, self.number_format, bool(self.objective))]
                for row in self
                if row.apart == apart
            ]
            yield [apart or "policy", *header], cells

    def _grids(self) -> Iterator[Grid]:
        """The main grids, and then that of the details."""
        columns = self._shown_columns
        yield from self._main_grids([one for one in columns if not one.detail], name_in_table)
        if details := [column for column in columns if column.detail]:
            rows = sorted((row for row in self if not row.skipped), key=lambda row: row.apart)
            cells = [[row.policy, *column_cells(row, details)] for row in rows]
            yield ["in detail", *(column.title for column in details)], cells
