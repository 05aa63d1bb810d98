"""A table's notes, files and provenance."""

import dataclasses
import hashlib
import json
import math
from pathlib import Path
from xml.etree import ElementTree

import pytest
from runs import weights
from samples import MINE, OTHER_COST, POOL
from support import ROOT

import mecgym
from mecgym.envs.registry import env_ids
from mecgym_agents import evaluate, sweep
from mecgym_agents.evaluation.charts import chart
from mecgym_agents.evaluation.printing import escaped
from mecgym_agents.policy.problem import problem_of


def test_a_table_warns_of_too_few_instances():
    assert "too few" in str(evaluate("joint", count=99))
    table = evaluate("optimal", count=100)
    assert "too few" not in str(table)
    assert (table["optimal"].share_low, table["optimal"].share_high) == (1, 1)


def test_no_test_set_is_so_small_that_its_table_warns():
    for name, env_id in env_ids().items():
        assert env_id.test_size >= problem_of(name).trusted_from


@pytest.mark.usefixtures("few_streams_to_fit_on")
@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("a_b & 5% #1 {$}", r"a\_b \& 5\% \#1 \{\$\}"),
        (r"\input{x}", r"\textbackslash{}input\{x\}"),
        ("[a]--b", "{[}a{]}-{}-b"),
        ("ε-greedy é 中", r"$\epsilon$-greedy é (U+4E2D)"),
        ("a\nb", r"a\textbackslash{}nb"),
    ],
)
def test_labels_stay_text_in_latex(text, latex):
    assert escaped(text) == latex


@pytest.mark.usefixtures("few_streams_to_fit_on")
def test_score_files_and_latex_record_how_to_repeat_them(seeds, cli):
    files = ["--json", "t.json", "--csv", "t.csv", "--latex", "t.tex"]
    choice = ["--count", 3, "--split", "validation", "--radius-m", 300, "--cloudlet-hz", "inf"]
    cli("evaluate", "--policies", f"R&D={seeds}", "ppo", "--env", "Paper-v0", *choice, *files)
    data = json.loads(Path("t.json").read_text())
    made = data["provenance"]
    assert made["mecgym_version"] == mecgym.__version__
    assert (made["env"], made["split"], made["count"]) == ("mecgym/Paper-v0", "validation", 3)
    assert made["overrides"] == {"radius_m": 300, "cloudlet_hz": str(math.inf)}
    digests = [hashlib.sha256(weights(seeds / f"seed-{k}")).hexdigest() for k in range(3)]
    assert made["weights"]["R&D"] == digests
    shipped = weights(ROOT / "agents/snapshot/agent/shipped")
    assert made["weights"]["ppo"] == [hashlib.sha256(shipped).hexdigest()]
    latex = Path("t.tex").read_text()
    for text in (latex, Path("t.csv").read_text()):
        assert all(fact in text for fact in (*digests, mecgym.__version__, "radius_m"))
    joint = next(row for row in data["rows"] if row["policy"] == "joint")
    share = rf"{joint['share']:.3f} {{\scriptsize[{joint['share_low']:.3f}, "
    assert f"\nAlgorithm 3 & {joint['saving_j']:.4f} & {share}" in latex
    assert "\nR\\&D & " in latex
    assert "\n\\textbf{Algorithm 2 (DP)} & " in latex


def test_a_notebook_shows_tables_and_charts():
    result = sweep("radius_m", [100, 900], {"<b>": "joint", "optimal": "optimal"}, count=3)
    table = result.tables[1]
    page = ElementTree.fromstring(f"<div>{table._repr_html_()}</div>")
    assert [cell.text for cell in page.iter("td")][:2] == ["<b>", f"{table['<b>'].saving_j:.4f}"]
    assert repr(table) == str(table)
    assert result._repr_html_().startswith('<img src="data:image/png;base64,iVBOR')
    assert len(repr(result).splitlines()) == 6
    (axes,) = chart({"": result}, "saving").axes
    assert axes.lines[0].get_ydata() == pytest.approx([t["<b>"].saving_j for t in result.tables])


USES = {
    "objective": lambda mine: evaluate("greedy", POOL, objective=mine.cost),
    "named objective": lambda mine: evaluate("greedy", POOL, objective="mine:cost"),
    "generator": lambda mine: evaluate("greedy", mine.generate, count=2),
    "solver": lambda mine: evaluate(mine.solver, POOL),
    "named solver": lambda mine: evaluate("mine:solver", POOL),
}


@pytest.mark.parametrize("score", USES.values(), ids=USES)
def test_provenance_has_the_digest_of_the_users_code(users_module, score):
    for text in MINE, OTHER_COST:
        table = score(users_module(text))
        digest = hashlib.sha256(text.encode()).hexdigest()
        assert table.provenance["code_sha256"] == {"mine": digest}
        assert all(digest in file for file in (table.to_csv(), table.to_json(), table.to_latex()))


def test_the_note_on_seeds_advises_five():
    table = evaluate("greedy", POOL)
    assert table.provenance["code_sha256"] == {}
    for seeds, advised in (1, False), (2, True), (4, True), (5, False):
        rows = (dataclasses.replace(table["greedy"], seeds=seeds),)
        assert ("train five or more" in dataclasses.replace(table, rows=rows).notes[0]) == advised
