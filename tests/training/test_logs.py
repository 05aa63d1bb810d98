"""What an algorithm or a callback records, in log.csv and in TensorBoard."""

import functools

import methods
import pytest
from runs import finished, log_of, started
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from mecgym import Note
from mecgym_agents import resume

RANKED = {"env": "PaperRanked-v0", "n_envs": 4, "total_timesteps": 512, "validations": 2}


@pytest.mark.parametrize(("algo", "n_steps"), [("ppo", 32), ("dqn", 1)])
def test_every_number_and_text_is_logged_and_a_mean_covers_one_iteration(algo, n_steps, tmp_path):
    run = started(tmp_path, algo=algo, n_steps=n_steps, callbacks=[methods.Records], **RANKED)
    with pytest.warns(Note, match="--tensorboard keeps train/array") as notes:
        _, middle, last = log_of(resume(run))
    assert len(notes) == 1
    # The last iteration before each row has the steps 132 to 256, and then 388 to 512.
    assert [float(row["mine/steps"]) for row in (middle, last)] == pytest.approx([194, 450])
    assert (last["tensor"], last["mine/word"], last["train/saving_j"]) == ("2.5", "hello", "-1.0")
    assert float(last["saving_j"]) > 0
    assert float(last["rollout/ep_rew_mean"]) > 0
    assert not {"array", "mine/hidden", "time/fps"} & last.keys()


def test_a_dump_removes_no_column_and_tensorboard_gets_every_key(tmp_path):
    dumping = functools.partial(methods.Records, dumps=True)
    options = RANKED | {"algo": "dqn", "n_steps": 1, "tensorboard": True}
    own = {"learning_starts": 0, "train_freq": 16}
    run = finished(tmp_path, callbacks=[dumping], hyperparameters=own, **options)
    assert all(row["loss"] and row["rollout/exploration_rate"] for row in log_of(run)[1:])
    board = EventAccumulator(str(run / "tensorboard")).Reload()
    assert {"mine/steps", "mine/hidden", "train/loss", "validation"} <= set(board.Tags()["scalars"])
    assert "train/array" in board.Tags()["histograms"]
    assert [event.step for event in board.Scalars("mine/hidden")] == list(range(4, 513, 4))
