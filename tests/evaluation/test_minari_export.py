"""Episodes as a Minari dataset."""

import pytest
from pytest import approx

from mecgym import audit
from mecgym_agents import solve


@pytest.mark.slow
def test_an_exported_data_set_has_the_rule(cli):
    import minari

    cli("export", "mecgym/rule/joint-v0", "--policy", "joint", "--episodes", 6, "--fixed-power")
    dataset = minari.load_dataset("mecgym/rule/joint-v0")
    env = dataset.recover_environment()
    assert env.unwrapped.fixed_power
    seeds = [one["seed"] for one in dataset.storage.get_episode_metadata(range(6))]
    for episode, seed in zip(dataset, seeds, strict=True):
        env.reset(seed=seed)
        instance = env.unwrapped.instance
        assert episode.rewards.sum() == approx(audit(instance, solve("joint", instance)).saving_j)
