"""Running policies, and giving their answers to an objective."""

import math

import numpy as np
import pytest
from samples import POOL
from support import one_line

import mecgym
from mecgym import InputError
from mecgym_agents import evaluate

pytestmark = pytest.mark.usefixtures("few_streams_to_fit_on")


def test_an_answer_that_breaks_a_constraint_counts_as_all_local():
    def too_loud(instance):
        return mecgym.Allocation([0, -1, -1, -1], [9.0, 0, 0, 0], [0])

    table = evaluate(
        [too_loud, "local"], count=3, objective=lambda _, answer: len(answer.order) + 1
    )
    assert table["too_loud"].objective == table["local"].objective == 1
    assert "scored as all-local" in str(table)


@pytest.mark.slow
@pytest.mark.parametrize("bad", [math.nan, math.inf, None, "3", [1.0], True, ZeroDivisionError()])
def test_a_failing_objective_is_named_with_its_instance(bad):
    unlucky = mecgym.held_out("Paper-v0", count=130)[127]

    def fussy(instance, answer):
        if instance == unlucky and isinstance(bad, Exception):
            raise bad
        return bad if instance == unlucky else np.float32(1)

    with pytest.raises(InputError, match=r"objective fussy .* on instance 127, .* of joint"):
        evaluate("joint", count=130, objective=fussy)


def test_a_relaxed_row_is_judged_on_the_instances_that_it_solved():
    def is_limited(instance, answer):
        return float(math.isfinite(instance.cloudlet_hz))

    table = evaluate(["Algorithm 1", "greedy"], POOL, objective=is_limited)
    assert (table["Algorithm 1"].objective, table["greedy"].objective) == (0, 1)


def test_an_objective_that_fails_only_on_relaxed_instances_skips_that_row():
    def rent(instance, answer):
        return instance.cloudlet_hz * 1e-9

    table = evaluate(["Algorithm 1", "greedy"], POOL, objective=rent)
    assert "ignoring the CPU limit, where objective rent must return one finite" in one_line(table)
    assert table["Algorithm 1"].skipped
    assert table["greedy"].objective == pytest.approx(0.6)
    with pytest.raises(InputError, match="one finite number"):
        evaluate("greedy", POOL, objective=rent, cloudlet_hz=math.inf)
