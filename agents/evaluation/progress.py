"""One progress bar for every long job. It goes to standard error, apart from the results."""

import contextlib
import time
from collections.abc import Callable, Iterator

from rich.console import Console
from rich.progress import (
    BarColumn,
    Progress,
    TaskProgressColumn,
    TextColumn,
    TimeRemainingColumn,
)

_LOG_EVERY_S = 15


@contextlib.contextmanager
def progress_bar(title: str, total: int, show: bool) -> Iterator[Callable[..., None]]:
    """Yields `update(done, note="")`. Where there is no terminal, a line is logged now and then.

    The last note is always logged, so that a short job shows it too.
    """
    console = Console(stderr=True)
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(bar_width=10),
        TaskProgressColumn(),
        TimeRemainingColumn(elapsed_when_finished=True),
        TextColumn("{task.fields[note]}", markup=False),
    )
    live = show and console.is_terminal
    logged_at = time.monotonic()
    under_way = False
    bar = Progress(*columns, console=console, refresh_per_second=2, redirect_stdout=False)
    task = bar.add_task(title, total=total, note="")

    def update(done: int, note: str = "") -> None:
        nonlocal logged_at, under_way
        bar.update(task, completed=done, note=note)
        has_just_ended = under_way and done >= total
        under_way = done < total
        is_due = time.monotonic() - logged_at > _LOG_EVERY_S or (has_just_ended and note)
        if show and not live and is_due:
            console.out(f"{title} {min(done / total, 1):.0%} {note}".rstrip(), highlight=False)
            logged_at = time.monotonic()

    with bar if live else contextlib.nullcontext():
        yield update
