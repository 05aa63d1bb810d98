"""A user's typed program. mypy checks it against the installed package, and it is not run."""

from pathlib import Path
from typing import assert_type

import numpy as np

import mecgym
from mecgym.files import ReadOptions, read_file
from mecgym_agents import RunLog, ScoreTable, TrainSettings, evaluate, solve, sweep, train


def generate(rng: np.random.Generator) -> mecgym.Instance:
    return mecgym.Scenario(num_users=6).sample(rng)


def energy(instance: mecgym.Instance, allocation: mecgym.Allocation) -> float:
    return mecgym.audit(instance, allocation).energy_j


instance = generate(np.random.default_rng(0))
allocation = assert_type(solve("joint", instance), mecgym.Allocation)
assert_type(solve("price", mecgym.OnlineScenario().sample(0)), mecgym.Schedule)
assert_type(mecgym.allocate(instance, [2, 0]), mecgym.Allocation)
assert_type(mecgym.audit(instance, allocation), mecgym.Audit)
run = assert_type(train(TrainSettings("FarRanked-v0", instances=generate)), Path)
table = assert_type(evaluate({"mine": run}, generate, objective=energy), ScoreTable)
assert_type(table["mine"].saving_j, float)
assert_type(table.to_latex(), str)
evaluate({"seeds": [run, "joint"]}, objective=lambda instance, answer, infos: {"cost": 1.0})
assert_type(RunLog("loop", "Paper-v0").validate(0, "joint", loss=0.5), float)
sweep("num_users", [4, 8], ["joint", run]).plot("cost").savefig("cost.pdf")
read_file("users.csv", ReadOptions(env="Paper-v0"))

solve("joint", "an instance")  # type: ignore[call-overload]
evaluate("joint", count="ten")  # type: ignore[arg-type]
