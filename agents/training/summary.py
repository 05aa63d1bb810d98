"""What `mecgym train` says in words: what it trains, what came of it, and where the files are."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..evaluation.printing import counted, name_in_paper, paragraph
from ..evaluation.rows import Row, gain_in_percent, paired_over_seeds
from ..evaluation.runner import Outcomes
from ..evaluation.table import ScoreTable
from ..policy.problem import AnyProblem
from ..policy.stored_run import LOG, SETTINGS, VALIDATION, WEIGHTS
from ..policy.workload import Workload
from .folder import ALLOCATION, CHECKPOINT, CURVE, SCORES
from .settings import TrainSettings

_FILES = (
    ((CURVE,), "the validation score during training"),
    ((ALLOCATION,), "one answer, beside Algorithm 3's"),
    (("scores.csv", SCORES), "the scores, with more columns than above"),
    (("seeds.csv", "seeds.json"), "the mean of the seeds"),
    ((WEIGHTS, "agent.json"), "the trained agent"),
    ((LOG, VALIDATION), "the numbers behind the curve"),
    ((SETTINGS, CHECKPOINT), "what --resume needs"),
)


def opening_line(settings: TrainSettings, workload: Workload, seeds: int, resumed: bool) -> str:
    """What is trained, on what, and for how long. A run takes whole rollouts."""
    sizes = workload.example.sizes
    facts = [counted(size, name.removeprefix("num_")[:-1]) for name, size in sizes.items()]
    for name, value in workload.overrides.items():
        if name not in (*sizes, "fixed_power"):
            facts.append(f"{name}={value}")
    if settings.fixed_power:
        facts.append("fixed power")
    place = f"{workload.name or settings.env.removeprefix('mecgym/')} ({', '.join(facts)})"
    if settings.mix:
        place += f" and {counted(len(settings.mix), 'more env')}"
    method = settings.label if settings.algo else "PPO"
    if seeds > 1:
        method = f"{seeds} seeds of {method}"
    if settings.init:
        method += f", starting from {settings.init},"
    steps = (settings.iterations - settings.warm_iterations) * settings.rollout_size
    length = counted(steps, "step") + (" each" if seeds > 1 else "")
    if settings.warm_start:
        imitated = settings.warm_iterations * settings.rollout_size
        length += f", after {imitated:,} of imitating {settings.warm_start}"
    return f"{'Resuming' if resumed else 'Training'} {method} on {place} for {length}"


class Agents(NamedTuple):
    """The rows of a run's seeds, with their table. All that is said of them is of their mean."""

    table: ScoreTable
    seeds: Sequence[Outcomes]

    @property
    def measure(self) -> str:
        """The field of the outcomes that the table ranks by."""
        return "objective" if self.table.objective else "saving_j"

    def score(self, seeds: Sequence[Outcomes]) -> float:
        """The mean saving of any policy's seeds, or their objective negated. More is better."""
        mean = float(np.mean([one[self.measure] for one in seeds]))
        return -mean if self.table.objective else mean

    def clearly_saves_more_than(self, rival: Row) -> bool:
        """Whether the whole interval of the paired difference lies above zero."""
        return (
            paired_over_seeds(self.seeds, rival.outcomes, "saving_j", self.table.distinct).low > 0
        )

    def versus(self, rival: Row, with_interval: bool = False) -> str:
        """How much they save or cost beside a rival, such as "1.5% more than greedy".

        An interval that includes zero is always shown.
        """
        paired = self.seeds, rival.outcomes, self.measure, self.table.distinct
        mean, low, high = gain_in_percent(*paired)
        spec = ".1f"
        unit = "%"
        if math.isnan(mean):  # A percentage needs a rival whose own value is above 0.
            mean, low, high = paired_over_seeds(*paired)
            spec = ".3g"
            unit = "" if self.table.objective else " J"
        name = name_in_paper(rival)
        if mean == 0 and not low < high:
            return f"as much as {name}"
        if not with_interval and float(f"{mean:{spec}}") == 0:
            return f"about as much as {name}"
        if mean < 0:
            low, high = -high, -low
        amount = f"{abs(mean):{spec}}{unit}"
        if (with_interval or low <= 0) and low < high:
            amount += f" [{low:{spec}}, {high:{spec}}]"
        return f"{amount} {'less' if mean < 0 else 'more'} than {name}"


def result_in_words(
    table: ScoreTable,
    rows: Sequence[Row],
    problem: AnyProblem,
    own_network: bool,
    kept_initial_agent: bool = False,
) -> str:
    """Two sentences on these rows of a run's table: their gain, and what is left to gain."""
    agents = Agents(table, [row.outcomes for row in rows])
    reference = table[problem.judged_against]
    subject = "this run" if len(rows) == 1 else f"over {len(rows)} seeds, this method"
    if kept_initial_agent:
        subject = "the initial agent, which training did not clearly improve,"
    verb = "costs" if table.objective else "saves"
    first = f"Result: {subject} {verb} {agents.versus(reference, with_interval=True)}"
    if table.objective:
        first += f", by {table.objective_title}"
        if problem.baseline != problem.judged_against:
            first += f", but with power control, which {name_in_paper(reference)} lacks"
    else:
        first += _source_of_gain(agents, problem, own_network)
    rivals = (table[name] for name in problem.rivals)
    strongest = max(rivals, key=lambda row: agents.score([row.outcomes]))
    clauses = [f"{verb} {agents.versus(strongest)}"] if strongest is not reference else []
    if not table.objective:
        clauses += _distance_to_ceiling(agents, problem)
    return f"{first}. It {', and '.join(clauses)}." if clauses else f"{first}."


def _source_of_gain(agents: Agents, problem: AnyProblem, own_network: bool) -> str:
    """The end of the sentence on the gain, which parts power control from what is learnt."""
    reference = agents.table[problem.judged_against]
    baseline = agents.table[problem.baseline]
    learning = "learning from hand-made features" if own_network else "learning"
    lead_j = agents.score(agents.seeds) - baseline.saving_j
    is_clear = agents.clearly_saves_more_than(baseline)
    doubt = ", which may be chance" if lead_j > 0 and not is_clear else ""
    if baseline is reference:
        return f", on equal terms, so all of that is due to {learning}" if is_clear else doubt
    if reference.saving_j <= 0:
        return ""
    control = 100 * (baseline.saving_j / reference.saving_j - 1)
    points = f"{100 * abs(lead_j) / reference.saving_j:.1f} points"
    effect = f"{learning} adds {points}{doubt}"
    if lead_j < 0:
        effect = f"the agent is {points} behind {baseline.policy}"
    return f": power control alone, as in {baseline.policy}, gains {control:.1f}%, and {effect}"


def _distance_to_ceiling(agents: Agents, problem: AnyProblem) -> Iterator[str]:
    """A clause on the most that a policy under the same rules could save."""
    table = agents.table
    ceiling_j = table.yardstick_j
    name = table.yardstick
    if problem.ceiling and table[problem.ceiling].skipped:
        name += "; under its own rule no ceiling is known"
    elif problem.ceiling:
        ceiling_j = table[problem.ceiling].saving_j
        name = f"{name_in_paper(table[problem.ceiling])}, the ceiling under its power rule"
    if ceiling_j > 0:
        gap = 100 * (1 - agents.score(agents.seeds) / ceiling_j)
        yield f"is {gap:.1f}% below {name}" if gap >= 0.05 else f"is level with {name}"


def files_written(folder: Path, runs: Sequence[Path]) -> str:
    """The files and pictures that are in a run's folder, and in those of its seeds."""
    lines = [f"Files in {folder}:", *_files_in(folder)]
    if runs[0] != folder:
        lines += [f"Files in {runs[0]}, and likewise for each other seed:", *_files_in(runs[0])]
    return "\n".join(paragraph(line) for line in lines)


def _files_in(folder: Path) -> list[str]:
    found = (([name for name in names if (folder / name).is_file()], use) for names, use in _FILES)
    return [f"  {', '.join(names):39}{use}" for names, use in found if names]
