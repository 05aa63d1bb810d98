"""What the online problem cannot do is refused at once, and never changed in silence."""

import tracemalloc

import gymnasium as gym
import numpy as np
import pytest

import mecgym
from mecgym import OnlineScenario, RefusedError, scenario_of
from mecgym.core import limits
from mecgym_agents import solve
from mecgym_agents.online.agent.learning import random_scenario


@pytest.mark.parametrize("frames", [1.0, 1.25, 4.0])
def test_spells_have_their_mean_length_however_short(frames):
    fields = {"num_frames": 3000, "jobs_per_s": 1500, "burst_ratio": 1e6, "num_subcarriers": 1}
    stream = OnlineScenario(mean_spell_s=0.01 * frames, **fields).sample(0)
    busy = np.bincount(stream.frame, minlength=3000) > 5
    assert 1 / np.mean(busy[1:] != busy[:-1]) == pytest.approx(frames, rel=0.08)


def test_a_spell_shorter_than_a_frame_gives_independent_frames_and_a_note():
    with pytest.warns(mecgym.Note, match="mean_spell_s .* is shorter than frame_s"):
        brief = scenario_of("Bursty-v0", mean_spell_s=0.009)
    assert brief.sample(0) == scenario_of("Bursty-v0", mean_spell_s=0.02).sample(0)
    usual, rng = scenario_of("Online-v0", frame_s=0.4), np.random.default_rng(0)
    assert any(random_scenario(usual, rng).burst_ratio > 1 for _ in range(50))


@pytest.mark.parametrize("how", ["sample", "env", "vector env"])
def test_a_bursty_draw_past_the_limit_is_refused_before_it_takes_memory(how):
    """Its mean is 4 million jobs, but this stream is busy throughout and has nearly twice that."""
    fields = {"jobs_per_s": 2e6, "mean_spell_s": 1e6}
    few = scenario_of("Bursty-v0", mean_spell_s=1e6)
    seed = next(seed for seed in range(20) if few.sample(seed).num_jobs > few.mean_jobs)
    envs = {"env": gym.make, "vector env": lambda env_id, **more: gym.make_vec(env_id, 1, **more)}
    if how == "sample":
        draw = scenario_of("Bursty-v0", **fields).sample
    else:
        envs[how]("mecgym/Bursty-v0").reset(seed=0)  # Compiling takes memory too.
        draw = envs[how]("mecgym/Bursty-v0", **fields).reset
    tracemalloc.start()
    try:
        with pytest.raises(RefusedError, match="the number of jobs is 7,"):
            draw(seed=seed)
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


def test_the_agent_refuses_a_search_that_it_has_no_memory_for(monkeypatch):
    stream = OnlineScenario(num_frames=3, num_subcarriers=2048).sample(0)
    monkeypatch.setattr(limits, "_fixed_limits", lambda: {"this machine": 2 * 10**6})
    with pytest.raises(RefusedError, match="search over 1 x 2,048 subcarriers would need"):
        solve("ppo", stream)
