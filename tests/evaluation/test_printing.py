"""The printed and the LaTeX table: their width, digits, names, rows and notes."""

import dataclasses
import re
from pathlib import Path
from xml.etree import ElementTree

import pytest

from mecgym import InputError, Note
from mecgym.envs.registry import SPECS
from mecgym_agents import evaluate
from mecgym_agents.evaluation.printing import justified_format, text_grid
from mecgym_agents.evaluation.statistics import Estimate
from mecgym_agents.policy.problem import problem_of


@pytest.fixture(scope="module")
def paper():
    return evaluate(["ppo"], count=100, references=True)


@pytest.fixture(scope="module")
def far():
    return evaluate(env_id_or_instances="FarRanked-v0", count=100, fixed_power=True)


def names_in(latex):
    return [line.partition(" & ")[0] for line in latex.splitlines() if " & " in line][1:]


@pytest.mark.parametrize(
    ("size", "widths", "spec"),
    [
        (3.75, [0.017, 0.13], ".3f"),  # Four digits of the size.
        (296, [2.4, 29], ".1f"),
        (3.75, [0.2, 0.9], ".2f"),  # Even the narrowest is 20 units wide.
        (3.75, [40], ".0f"),
        (1, [0.002, 0.005], ".4f"),  # Three decimals would show no interval with two digits.
        (1, [1e-15], ".4f"),  # Rounding errors justify no further digits.
        (1, [0], ".3f"),
        (2e-9, [1e-10], ".2e"),
    ],
)
def test_digits_follow_the_intervals(size, widths, spec):
    assert justified_format(size, [Estimate(0, 0, width) for width in widths]) == spec


def test_a_saving_has_the_digits_of_its_difference(paper):
    row = paper["lookahead"]
    cells = [
        "lookahead (greedy with rollouts)",
        f"{row.saving_j:.3f}",
        f"{row.share:.3f} [{row.share_low:.3f}, {row.share_high:.3f}]",
        f"{row.lead_j:+.3f} [{row.lead_low_j:+.3f}, {row.lead_high_j:+.3f}]",
    ]
    assert f"| {' | '.join(cells)} |" in re.sub(" +", " ", str(paper))


@pytest.mark.parametrize(("terminal", "widest"), [(80, 80), (120, 100)])
def test_tables_fit_the_terminal_and_lose_no_cell(paper, far, monkeypatch, terminal, widest):
    for table in (paper, far, evaluate(["ppo"], "City-v0", references=True, count=2)):
        monkeypatch.setenv("COLUMNS", str(terminal))
        text = str(table)
        assert widest - 12 < max(map(len, text.splitlines())) <= widest
        page = ElementTree.fromstring(f"<div>{table._repr_html_()}</div>")
        printed = {cell.strip() for cell in text.split("|")}
        assert {(cell.text or "").strip() for cell in page.iter("td")} <= printed


def test_the_main_columns_stay_together_in_100_columns(paper, far):
    for table in (paper, far, evaluate(["ppo"], "City-v0", references=True, count=20)):
        assert re.search(r"\| policy +\| saving \(J\) \| +share of \w+ \| +vs ", str(table))


def test_a_column_that_is_too_wide_alone_is_still_shown():
    assert "x" * 200 in text_grid(["policy", "a", "b"], [["one", "x" * 200, "2"]])


@pytest.mark.parametrize("spec", SPECS, ids=lambda spec: spec.name)
def test_every_policy_has_a_name_in_the_paper_or_a_description(spec):
    problem = problem_of(spec)
    assert set(problem.policies) == {*problem.paper_names, *problem.descriptions}


def test_a_description_is_only_for_the_policy_that_it_describes():
    table = evaluate({"greedy": "local", "ruled": "greedy,fixed_power=true"}, count=2)
    assert not re.search(r"\| (greedy|ruled) \(", str(table))


def test_times_say_how_they_were_taken(paper):
    assert re.search(r"\| ppo .* in a batch: \d", str(paper))
    assert re.search(r"\| optimal .* needs --no-cache", str(paper))
    assert "ms/instance" not in paper.text([], details=False)


def test_the_notes_of_usual_tables(paper, far):
    assert [note[:22] for note in paper.notes] == ["The paper's algorithms"]
    helped, skipped = far.notes
    assert helped.startswith("The ranked env helps random:")
    assert skipped.startswith("exhaustive (Opt-II) and Opt-I were skipped: ")
    assert "a proven upper bound with power control" in str(far)
    assert "best found (unproven on 100)" in str(far)
    assert far["best found"] is far["optimal"]


def test_a_skipped_search_is_not_explained():
    (note,) = evaluate(env_id_or_instances="Far-v0", count=100).notes
    assert "skipped" in note


def test_two_folders_of_seeds_share_their_notes(seeds):
    table = evaluate({"A": seeds, "B": seeds}, "PaperRanked-v0", references=True, count=3)
    _, helped, intervals = table.notes
    assert "helps random, A and B:" in helped
    assert "the intervals of A and B can be too narrow" in intervals
    assert "A (mean of 3 seeds)" in str(table)


def test_a_remark_on_several_rows_is_made_once(seeds):
    notes = evaluate({"A": seeds, "B": seeds, "C": seeds}, "Medium-v0", count=2).notes
    (note,) = [note for note in notes if "was trained with" in note]
    assert note.startswith("A was trained with --env")
    assert note.endswith("The same holds for B and C.")


def test_a_note_uses_the_printed_name():
    def cost(instance, answer, infos):
        return len(answer.order)

    table = evaluate("optimal", "Far-v0", count=1, limit=1000, objective=cost)
    assert "play no episode: best found." in table.notes[0]


def test_random_is_said_to_be_helped_only_where_it_is():
    assert "helps random" in evaluate("random", "OnlinePerJob-v0", count=1).notes[0]
    for env_id in ("Paper-v0", "Online-v0"):
        assert "helps" not in " ".join(evaluate("random", env_id, count=1).notes)


def test_latex_has_the_chosen_rows_in_their_order(paper):
    latex = paper.to_latex(rows=["ppo", "Opt-I", "algorithm 3", "ppo"])
    assert names_in(latex) == [r"\textbf{ppo}", r"\quad Opt-I", "Algorithm 3"]
    assert latex.count(r"\midrule") == 3
    assert names_in(paper.to_latex("joint")) == [r"\textbf{Algorithm 3}"]


def test_latex_leaves_out_skipped_rows_and_bolds_the_best_fair_one(far):
    names = names_in(far.to_latex())
    assert names == [
        *("local", "random", "Algorithm 2 (DP)", "Algorithm 3", r"\textbf{lookahead}"),
        *(r"\quad Algorithm 1", r"\quad best found"),
    ]
    assert "skipped" not in far.to_latex()
    with pytest.warns(Note, match=r"leaves out what was skipped: exhaustive \(Opt-II\)"):
        assert len(names_in(far.to_latex(["Opt-II", "best found"]))) == 1
    with pytest.raises(InputError, match="nothing to show"):
        far.to_latex(["Opt-II"])
    assert len(far.to_csv().splitlines()) == 1 + len(names) + 2


def test_with_an_objective_the_lowest_is_bold_and_so_are_ties(paper):
    def offloaded(instance, answer):
        return len(answer.order)

    table = evaluate(["greedy", "local"], count=2, objective=offloaded)
    assert names_in(table.to_latex()) == ["greedy", r"\textbf{local}"]
    rounded_j = paper["joint"].saving_j + 1e-15
    twin = dataclasses.replace(paper["joint"], policy="twin", paper_name="", saving_j=rounded_j)
    assert dataclasses.replace(paper, rows=(paper["joint"], twin)).to_latex().count("textbf") == 2


@pytest.mark.parametrize("rows", [["greddy"], [], [3], ["joint (Opt-II)"]])
def test_latex_refuses_rows_that_the_table_lacks(paper, rows):
    with pytest.raises(InputError, match="rows must name"):
        paper.to_latex(rows)


def test_the_flag_for_rows(cli, users_module):
    flags = "--policies", "Mine=greedy", "--count", 2, "--rows", "Mine", "Algorithm 3"
    printed = cli("evaluate", *flags, "--latex", "t.tex", "--csv", "t.csv")
    assert names_in(Path("t.tex").read_text()) == [r"\textbf{Mine}", "Algorithm 3"]
    assert "lookahead" in printed
    assert "lookahead" in Path("t.csv").read_text()
    assert "needs --latex" in cli("evaluate", *flags, fails=True)
    users_module("def slow(instance):\n    raise SystemExit('The work has started.')")
    flags = "--policies", "mine:slow", "--latex", "t.tex", "--rows"
    assert "did you mean 'greedy'" in cli("evaluate", *flags, "greddy", fails=True)


def test_a_proven_optimum_can_be_asked_for_as_the_best_found(paper):
    assert names_in(paper.to_latex(["best found"])) == [r"\textbf{optimal}"]


def test_in_latex_a_number_without_an_interval_leaves_room_for_one(paper):
    assert r"& +0.00 \hphantom{\scriptsize[$-$0." in paper.to_latex(["greedy", "joint"])
    assert "phantom" not in paper.to_latex(["joint"])


def test_a_row_can_be_named_as_it_is_printed(paper):
    rows = ["Algorithm 2 (DP)", "joint (Algorithm 3)"]
    assert paper.to_latex(rows) == paper.to_latex(["per_resource", "joint"])
    with pytest.raises(InputError, match=r"did you mean 'Opt-II'.*Algorithm 3"):
        paper.to_latex(["Opt-III"])


def test_latex_says_what_the_yardstick_is_allowed(paper, far):
    assert "Shares are of a proven upper bound with power control.}" in far.to_latex()
    assert "Shares are of" not in paper.to_latex()


def test_with_an_objective_no_row_is_called_the_optimum():
    table = evaluate("optimal", count=2, objective=lambda instance, answer: len(answer.order))
    assert "optimal (seeks the most saving)" in str(table)
