"""Reading a trace with the command line's flags, and following the advice of its messages."""

import functools
import re
import shlex
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pytest
from support import ROOT

from mecgym import InputError
from mecgym_agents.cli.parsing import parse
from mecgym_agents.cli.solve import Command

CASES = ROOT / "tests/files/cases/traces"
_FLAG = r"--skip-bad-rows|--[a-z-]+ (?:[\w.]+=\"[^\"]*\"|[^\s;]*[^\s;,.])"


def words_of(flags):
    """Split as every shell does: only double quotes group words, and a backslash is a character."""
    words = shlex.shlex(flags, posix=True)
    words.whitespace_split = True
    words.quotes = '"'
    words.escape = words.commenters = ""
    return list(words)


@functools.cache
def _command(flags):
    return parse(Command, "solve", ["FILE", *words_of(flags)])


def read(source, flags=""):
    """Read a case by its name, a `Path`, or the text of a table, as `solve` would."""
    if isinstance(source, str) and "\n" in source:
        Path("x.csv").write_text(source, encoding="utf-8")
        source = Path("x.csv")
    path = source if isinstance(source, Path) else CASES / source
    command = _command(flags if "--env" in flags else f"--env Bursty-v0 {flags}")
    with warnings.catch_warnings(action="ignore"):
        return command.reading.read(path, command.setting)


def error_of(source, flags=""):
    with pytest.raises(InputError) as caught:
        read(source, flags)
    return str(caught.value)


def advice_in(message):
    """Each flag in a message, with the word after it."""
    return re.findall(_FLAG, message)


def arrivals_s(loaded):
    times = np.concatenate([x.recorded_at_s + x.arrival_s for x in loaded.instances])
    return times.round(6).tolist()


def each_job(loaded, field):
    return [value for stream in loaded.instances for value in getattr(stream, field)]


def noted(loaded, text):
    return [note for note in loaded.notes if text in note]


def write_workbook(name, sheets, number_format=0):
    """An .xlsx file from each sheet's rows. The numbers of the first column get this format."""

    def cell(value, column):
        if isinstance(value, str):
            return f'<c t="inlineStr"><is><t>{value}</t></is></c>'
        return f'<c s="{int(column == 0)}"><v>{value!r}</v></c>'

    numbered = list(enumerate(sheets, 1))
    kind = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    with zipfile.ZipFile(name, "w") as book:
        book.writestr(
            "_rels/.rels",
            f'<Relationships><Relationship Id="b" Type="{kind}/officeDocument" '
            'Target="xl/workbook.xml"/></Relationships>',
        )
        listed = "".join(f'<sheet name="{x}" sheetId="{n}" r:id="s{n}"/>' for n, x in numbered)
        book.writestr(
            "xl/workbook.xml", f'<workbook xmlns:r="{kind}"><sheets>{listed}</sheets></workbook>'
        )
        links = "".join(
            f'<Relationship Id="s{n}" Type="{kind}/worksheet" Target="worksheets/{n}.xml"/>'
            for n, _ in numbered
        )
        book.writestr("xl/_rels/workbook.xml.rels", f"<Relationships>{links}</Relationships>")
        formats = f'<xf numFmtId="0"/><xf numFmtId="{number_format}"/>'
        book.writestr("xl/styles.xml", f"<styleSheet><cellXfs>{formats}</cellXfs></styleSheet>")
        for n, title in numbered:
            rows = ("".join(cell(x, at) for at, x in enumerate(row)) for row in sheets[title])
            data = "".join(f"<row>{row}</row>" for row in rows)
            book.writestr(
                f"xl/worksheets/{n}.xml", f"<worksheet><sheetData>{data}</sheetData></worksheet>"
            )
    return Path(name)
