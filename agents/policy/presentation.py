"""How a problem describes its table columns and its figures to the shared code."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple


class Column(NamedTuple):
    """A column of the score table: a field of its rows, times `scale`, in format `spec`.

    The columns that are a `detail` make up a second grid, so that the first stays narrow. A
    LaTeX table has those that are `in_paper`.
    """

    title: str
    field: str
    spec: str
    scale: float = 1.0
    detail: bool = False
    in_paper: bool = False


class LineStyle(NamedTuple):
    """A policy's line in a chart, in matplotlib's terms."""

    legend: str
    colour: str
    line: str
    marker: str
    width: float = 1.0


class Panel(NamedTuple):
    """One sweep of a chart: the field that varies, its values, and other overrides."""

    title: str
    field: str
    values: tuple[float, ...]
    overrides: tuple[tuple[str, float], ...] = ()


class Chart(NamedTuple):
    """A figure of sweeps side by side.

    Attributes:
        name: The stem of its files.
        policies: The policies in its CSV.
        panels: Its sweeps.
        metric: What the vertical axis shows. With "gain", that is the paired gain over `against`.
        against: The policy that a gain is measured from.
        lines: Those of the policies that are drawn, unless all are asked for. None means all.
        styles: Styles that replace the problem's usual ones.
    """

    name: str
    policies: Sequence[str]
    panels: Sequence[Panel]
    metric: str
    against: str | None = None
    lines: Sequence[str] | None = None
    styles: Mapping[str, LineStyle] = {}


COMMON_STYLES: Mapping[str, LineStyle] = {
    "local": LineStyle("all local", "0.35", "-", "."),
    "all_offload": LineStyle("all offload", "#9bb800", "-.", "P"),
    "joint": LineStyle("joint", "#009e73", "--", "^"),
    "greedy": LineStyle("greedy", "#8c6d31", ":", "<"),
    "lookahead": LineStyle("lookahead", "#8172b3", "-.", "p"),
    "ppo": LineStyle("PPO", "#d55e00", "--", "x"),
}
"""The styles of the names that every problem has."""
