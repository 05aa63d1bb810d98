"""What the per-job actions cost: `price`, confined to them, beside `price` in the native env.

Usage: python benchmarks/per_job_actions.py
"""

import gymnasium as gym
import numpy as np

import mecgym
from mecgym.online.kernels.uploads import compute_s
from mecgym_agents.online.policies import Price
from mecgym_agents.online.rules.resource_prices import (
    PriceParameters,
    backlog_price_j,
    current_prices,
    radio_price_j,
)

ENV = "mecgym/BurstyPerJob-v0"


def priced_action(env: gym.Env, constants: PriceParameters) -> int:
    """The option whose saving most exceeds its bid price, or 0. There is one cloudlet."""
    frame, view = env.frame_state, env._observed
    prices = current_prices(frame, 0, constants)
    backlog_s = frame.cloudlets["free_s"][0]
    surplus_j = np.zeros(env.action_space.n)
    for action, option in enumerate(view.options[0], 1):
        if view.mask[action]:
            idle_s = max(option.start_s - backlog_s, 0.0)
            busy_s = backlog_s + compute_s(frame, view.cursor["row"][0], 0) + prices.idle * idle_s
            price_j = backlog_price_j(frame, prices, busy_s) - prices.present_j
            price_j += radio_price_j(frame, 0, prices, option.subcarriers, option.frames)
            surplus_j[action] = option.saving_j - price_j
    return int(surplus_j.argmax())


def main() -> None:
    price, env = Price(ENV), gym.make(ENV).unwrapped
    confined_j = native_j = 0.0
    for stream in mecgym.held_out(ENV, "validation"):
        env.reset(options={"instance": stream})
        while not env.step(priced_action(env, price.parameters))[2]:
            pass
        confined_j += mecgym.audit(stream, env.allocation).saving_j
        native_j += mecgym.audit(stream, price(stream)).saving_j
    print(f"With the actions of {ENV}, price keeps {confined_j / native_j:.3f} of its saving.")


if __name__ == "__main__":
    main()
