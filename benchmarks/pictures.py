"""Redraws the allocations and schedules that the README and the manual show."""

from pathlib import Path

from mecgym import audit, held_out
from mecgym.core.figures import save_figure
from mecgym.online import picture as online
from mecgym.snapshot.picture import plot_allocations
from mecgym_agents import solve

IMAGES = Path(__file__).parents[1] / "docs/images"

if __name__ == "__main__":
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
