"""The `mecgym` command. Each subcommand is a dataclass of flags, in a file of its own."""

import contextlib
import importlib
import io
import os
import signal
import sys
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import mecgym
from mecgym.core.checks import unknown_name
from mecgym.core.output import printable

COMMANDS = {
    "train": "train an agent, and score it against the reference policies",
    "evaluate": "print the score table",
    "solve": "allocate the instances in your own file",
    "sweep": "vary one Scenario field, and chart the scores",
    "curves": "chart the learning curves of several runs",
    "tradeoff": "chart energy against delay, as the cost of delay varies",
    "figures": "redraw the paper's four result figures",
    "cooperation": "chart what cooperation among cloudlets is worth",
    "dataset": "write a set of instances, optionally with a solver's answers",
    "export": "record a policy's episodes as a Minari dataset",
}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status. Bad input is one line, with status 2."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # A name need not fit the terminal's encoding.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with _printing_notes():
            _dispatch(*(sys.argv[1:] if arguments is None else arguments))
        sys.stdout.flush()
    except BrokenPipeError:  # Whoever read the output has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (mecgym.InputError, OSError) as error:
        print(f"mecgym: error: {printable(str(error))}", file=sys.stderr)
        return 2
    except KeyboardInterrupt as interrupt:
        print(f"mecgym: {str(interrupt) or 'interrupted'}", file=sys.stderr)
        return 128 + getattr(interrupt, "signal_number", signal.SIGINT)
    return 0


@contextlib.contextmanager
def _printing_notes() -> Iterator[None]:
    """Print each of mecgym's notes once, as one line on standard error."""
    printed = set()
    show_other = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *where: Any, **options: Any) -> None:
        if category is not mecgym.Note:
            show_other(message, category, *where, **options)
        elif str(message) not in printed:
            printed.add(str(message))
            print(f"Note: {printable(str(message))}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.simplefilter("always", mecgym.Note)
        warnings.showwarning = show
        yield


def _dispatch(name: str = "--help", *arguments: str) -> None:
    if name in ("-h", "--help", "--help-all"):
        print("usage: mecgym COMMAND [--help] [flags], or mecgym --version\n\ncommands:")
        print("\n".join(f"  {command:13}{summary}" for command, summary in COMMANDS.items()))
    elif name == "--version":
        print(mecgym.__version__)
    elif name in COMMANDS:
        from .help import HELP_FLAGS, help_text
        from .parsing import parse

        command = importlib.import_module(f".{name}", __name__).Command
        if set(HELP_FLAGS).intersection(arguments):
            print(help_text(command, name, arguments))
        else:
            parse(command, name, arguments).run(arguments)
    else:
        raise mecgym.InputError(unknown_name("command", name, COMMANDS))
