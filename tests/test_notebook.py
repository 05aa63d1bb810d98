"""The quick-start notebook runs."""

import json

import pytest
from support import EXAMPLES


@pytest.mark.slow
def test_the_quick_start_prints_its_tables(capsys):
    names = {}
    for cell in json.loads((EXAMPLES / "quick_start.ipynb").read_text("utf-8"))["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
        if "parameters" in cell["metadata"].get("tags", ()):
            names |= {"STEPS": 1, "SCORING": {"split": "validation", "count": 2, "num_frames": 20}}
    rows = [line.split("|") for line in capsys.readouterr().out.splitlines() if "|" in line]
    # The first grid has the saving.
    saving = {row[1].partition("(")[0].strip(): row[2] for row in reversed(rows)}
    assert float(saving["stock PPO"]) > 0
    assert float(saving["rule"]) > float(saving["greedy"])
