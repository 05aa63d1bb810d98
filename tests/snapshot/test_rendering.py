import gymnasium as gym
import numpy as np
import pytest
from matplotlib import pyplot
from support import play

from mecgym import Instance, Scenario, audit
from mecgym.snapshot.picture import plot_allocations
from mecgym_agents import make_policy, solve


def test_the_picture_shows_the_audited_times_and_owners():
    instance = Scenario().sample(0)
    allocation = solve("optimal", instance)
    report, row_user = audit(instance, allocation), np.argsort(instance.deadline_s)
    gains, timeline = plot_allocations(instance, {"": allocation}).axes[:2]
    marks = {(int(j), row_user[int(row)]) for j, row in gains.collections[0].get_offsets()}
    assert marks == set(enumerate(allocation.owner))
    for bars, ends_s in zip(
        timeline.containers, (report.upload_s, report.start_s, report.finish_s), strict=True
    ):
        drawn = {
            row_user[round(bar.get_center()[1])]: bar.get_x() + bar.get_width() for bar in bars
        }
        assert drawn == pytest.approx({user: 1000 * ends_s[user] for user in allocation.order})


def test_ansi_shows_the_saving_so_far():
    env = gym.make("mecgym/Paper-v0", render_mode="ansi")
    env.reset(seed=0)
    assert "Saving 0.0000 J" in env.render()
    assert f"Saving {env.step(0)[1]:.4f} J" in env.render()


@pytest.mark.slow
def test_record_video(tmp_path):
    env = gym.make("mecgym/Paper-v0", render_mode="rgb_array")
    env = gym.wrappers.RecordVideo(env, str(tmp_path / "videos"))
    play(env, env.reset(seed=0)[0], make_policy("greedy", env))
    frames = list(env.recorded_frames)
    env.close()
    assert len({frame.tobytes() for frame in frames}) == 5
    assert next(tmp_path.glob("videos/*.mp4")).stat().st_size > 5000


def test_human_mode_opens_one_figure_and_closes_it():
    env = gym.make("mecgym/Paper-v0", render_mode="human")
    env.reset(seed=0)
    env.step(0)
    assert len(pyplot.get_fignums()) == 1
    env.close()
    assert pyplot.get_fignums() == []


@pytest.mark.filterwarnings("error")
def test_the_vector_env_renders_even_zero_gains():
    envs = gym.make_vec(
        "mecgym/Paper-v0", 2, render_mode="rgb_array", instances=Instance([[0.0]], [1], [1])
    )
    envs.reset(seed=0)
    assert [frame.shape for frame in envs.render()] == [(384, 960, 3)] * 2
