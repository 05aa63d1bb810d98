"""What a checkpoint keeps of an algorithm's plain attributes."""

import collections
import json
import shutil
import types

import methods
import numpy as np
import pytest
import torch
from runs import log_of, started, stop_after
from safetensors.torch import load, save
from support import ROOT

from mecgym import Note
from mecgym_agents import load_model, resume
from mecgym_agents.training.attributes import Attributes

RANKED = {"env": "PaperRanked-v0", "total_timesteps": 512}


def carried_over(old, new):
    """Take the attributes through JSON and safetensors. Returns the names of the lost ones."""
    tensors = {}
    text = json.dumps(Attributes(old, vars(old), vars(old)).encoded(tensors))
    tensors = load(save({key: tensor.clone() for key, tensor in tensors.items()}))
    return Attributes(new, dict(vars(new)), {}).restore(
        json.loads(text), tensors, torch.device("cpu")
    )


@pytest.mark.parametrize(
    "value",
    [
        *(None, True, 3, 0.1, float("-inf"), "array", ["lost"], (1, [2.5, "x"]), {1, 2}),
        *({(0, 1): 2, "a": {3: None}}, collections.deque([1, 2], 5)),
        *(np.arange(6, dtype=np.int16).reshape(2, 3).T, np.array(True), np.array([])),
        torch.tensor([[1.5, -torch.inf]], dtype=torch.float64),
    ],
    ids=repr,
)
def test_a_value_comes_back_as_it_was(value):
    new = types.SimpleNamespace()
    assert carried_over(types.SimpleNamespace(it=value), new) == []
    assert repr(new.it) == repr(value)


def test_objects_that_others_hold_are_restored_in_place():
    def made(seed):
        torch.manual_seed(seed)
        counts = collections.defaultdict(int, {seed: 1})
        rng = np.random.default_rng(seed)
        return types.SimpleNamespace(critics=[torch.nn.Linear(2, 1)], counts=counts, rng=rng)

    old, new = made(0), made(1)
    critic = new.critics[0]
    assert carried_over(old, new) == []
    assert torch.equal(critic.weight, old.critics[0].weight)
    assert (new.counts[0], new.counts[1]) == (1, 0)
    assert new.rng.random() == old.rng.random()


def test_what_cannot_be_kept_is_named_and_left_as_it_is_made():
    circle = []
    circle.append(circle)
    old = types.SimpleNamespace(
        pid=methods.Controller(),
        words=np.array(["a"]),
        circle=circle,
        late=torch.nn.Linear(1, 1),
        code=len,
    )
    new = types.SimpleNamespace(pid="fresh")
    lost = carried_over(old, new)
    assert lost == [f"SimpleNamespace.{name}" for name in ("pid", "words", "circle", "late")]
    assert vars(new) == {"pid": "fresh"}


def test_a_lagrange_multiplier_goes_on_after_a_resume(tmp_path):
    run = started(tmp_path, algo=methods.Lagrangian, **RANKED)
    stop_after(run, 2)
    model = load_model(resume(run))
    assert (model.multiplier, model.costs.tolist()) == (1.0, [4, 8])
    assert model.recent == collections.deque([256, 384, 512], 3)
    assert model.log_weight.item() == 1 + 1.5 + 1.75 + 1.875  # SGD's steps, with its momentum.
    assert model._n_updates == 4 * 2


def test_a_resume_names_what_starts_anew(tmp_path):
    run = started(tmp_path, algo=methods.WithController, **RANKED)
    stop_after(run, 1)
    with pytest.warns(Note, match=r"cannot restore WithController\.controller, so that starts"):
        resume(run)
    resume(run)  # A finished run loses nothing.


def test_a_schedule_that_a_callback_has_replaced_is_named_too(tmp_path):
    run = started(tmp_path, callbacks=[methods.ReplacesTheSchedule], **RANKED)
    stop_after(run, 2)
    with pytest.warns(Note, match=r"cannot restore PPO\.lr_schedule, so"):
        resume(run)
    assert [row["learning_rate"] for row in log_of(run)[1:3]] == ["0.001", "0.005"]


def test_an_older_checkpoint_says_that_it_has_no_attributes(tmp_path, monkeypatch):
    stored = ROOT / "tests/formats/9e96a6b"
    monkeypatch.syspath_prepend(stored)
    __import__("ranked_study")
    with pytest.warns(Note, match="cannot restore any plain attribute of MyPPO"):
        resume(shutil.copytree(stored / "method-run", tmp_path / "run"))


def test_a_run_that_is_stopped_while_it_refills_its_buffer_learns_again(tmp_path):
    own = {"learning_starts": 700, "train_freq": 8}
    run = started(
        tmp_path, env="PaperRanked-v0", algo="dqn", hyperparameters=own, total_timesteps=3072
    )
    stop_after(run, 2)
    updates = load_model(run)._n_updates
    stop_after(run, 1)
    assert load_model(run)._n_updates == updates > 0
    assert load_model(resume(run))._n_updates == updates + 4  # Two iterations refill, of three.


def test_a_number_on_the_policy_goes_on_after_a_resume(tmp_path):
    run = started(tmp_path, algo=methods.Cools, **RANKED)
    stop_after(run, 2)
    assert load_model(resume(run)).policy.temperature == 1 / 16
