"""Redraws the episode, the allocations and the schedules that the README and the manual show."""

from pathlib import Path

import gymnasium as gym
from PIL import Image

from mecgym import audit, held_out
from mecgym.core.figures import save_figure
from mecgym.online import picture as online
from mecgym.snapshot.picture import plot_allocations
from mecgym_agents import make_policy, solve

IMAGES = Path(__file__).parents[1] / "docs/images"


def animate(path: Path) -> None:
    """Write the episode of the README's first example as a GIF, with a frame for each step."""
    env = gym.make("mecgym/Paper-v0", render_mode="rgb_array")
    policy = make_policy("ppo", env)
    observation, _ = env.reset(seed=0)
    frames = [env.render()]
    terminated = False
    while not terminated:
        observation, _, terminated, _, _ = env.step(policy(observation))
        frames.append(env.render())
    # The last frame has every colour. Without dithering, flat areas stay flat and the file small.
    palette = Image.fromarray(frames[-1]).quantize()
    first, *others = (
        Image.fromarray(frame).quantize(palette=palette, dither=Image.Dither.NONE)
        for frame in frames
    )
    durations_ms = [1200] * len(others) + [3000]
    first.save(path, save_all=True, append_images=others, duration=durations_ms, loop=0)


if __name__ == "__main__":
    animate(IMAGES / "episode.gif")

    # Of 101 validation instances, the one at the upper quartile of PPO's lead, on equal terms.
    cases = [
        (x, {"Algorithm 3": solve("joint", x), "PPO": solve("ppo", x, fixed_power=True)})
        for x in held_out("Paper-v0", "validation", 101)
    ]
    leads = [audit(x, by["PPO"]).saving_j - audit(x, by["Algorithm 3"]).saving_j for x, by in cases]
    chosen = cases[leads.index(sorted(leads)[75])]
    save_figure(plot_allocations(*chosen), IMAGES / "comparison.png")

    (large,) = held_out("Large-v0", "validation", 1)
    save_figure(plot_allocations(large, {"": solve("ppo", large)}), IMAGES / "large.png")

    # The busiest 40 frames of the first validation stream.
    (stream,) = held_out("Bursty-v0", "validation", 1)
    first = max(range(160), key=lambda at: ((stream.frame >= at) & (stream.frame < at + 40)).sum())
    price = solve("price", stream, fit_on="Bursty-v0")
    schedules = {"greedy": solve("greedy", stream), "price": price}
    figure = online.plot_allocations(stream, schedules, frames=(first, first + 40))
    save_figure(figure, IMAGES / "burst.png")
