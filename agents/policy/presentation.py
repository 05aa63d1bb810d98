"""How a problem describes its table columns and its figures to the shared code."""

import zlib
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from mecgym.core.output import printable


class Column(NamedTuple):
    """A column of the score table: a field of its rows, times `scale`, in format `spec`.

    The columns that are a `detail` make up a second grid, so that the first stays narrow. A
    LaTeX table has those that are `in_paper`. A column that `is_time` says how each row was timed.
    """

    title: str
    field: str
    spec: str
    scale: float = 1.0
    detail: bool = False
    in_paper: bool = False
    is_time: bool = False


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
    "random": LineStyle("random", "0.65", ":", "1"),
    "all_offload": LineStyle("all offload", "#9bb800", "-.", "P"),
    "joint": LineStyle("joint", "#009e73", "--", "^"),
    "greedy": LineStyle("greedy", "#8c6d31", ":", "<"),
    "lookahead": LineStyle("lookahead", "#8172b3", "-.", "p"),
    "ppo": LineStyle("PPO (shipped agent)", "#d55e00", "--", "x"),
}
"""The styles of the names that every problem has."""

# No policy that ships has one of these colours or markers.
_OWN_LINES = (
    ("#d11cc2", "--", ">"),
    ("#007c89", "-", "H"),
    ("#4a148c", ":", "8"),
    ("#ff6f91", "-.", "2"),
    ("#2196f3", "-", "3"),
    ("#7a3e00", "-.", "4"),
    ("#14213d", "--", "*"),
    ("#1b5e20", "-.", "X"),
    ("#5f7f00", "--", "|"),
    ("#e41a1c", "-", "d"),
    ("#1f4fd8", "-", "D"),
)


def style_by_label(label: str, taken: Collection[str] = ()) -> LineStyle:
    """The style of a user's policy. It follows from the label, and so is the same in every chart.

    If its colour is one of those that are `taken`, it gets the next style that is free.
    """
    first = zlib.crc32(label.encode(errors="replace")) % len(_OWN_LINES)
    choices = _OWN_LINES[first:] + _OWN_LINES[:first]
    colours = list(taken)
    return LineStyle(printable(label), *min(choices, key=lambda line: colours.count(line[0])))
