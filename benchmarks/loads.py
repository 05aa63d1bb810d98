"""The shipped online agent away from its ids, against a `price` fitted there: docs/training.md."""

from mecgym import audit, held_out, scenario_of
from mecgym.core.grid import format_grid
from mecgym_agents import solve


def over_price(env_id: str, count: int, **fields: float) -> str:
    streams, scenario = held_out(env_id, "test", count, **fields), scenario_of(env_id, **fields)
    agent_j = sum(audit(x, solve("ppo", x)).saving_j for x in streams)
    price_j = sum(audit(x, solve("price", x, fit_on=scenario)).saving_j for x in streams)
    return f"{agent_j / price_j:.3f}"


if __name__ == "__main__":
    rows = []
    for env_id, count in ("Online-v0", 100), ("Bursty-v0", 50), ("City-v0", 20):
        rate = scenario_of(env_id).jobs_per_s
        for load in 0.5, 2:
            rows.append(
                [f"{env_id}, load x {load}", over_price(env_id, count, jobs_per_s=rate * load)]
            )
    rows.append(
        ["City-v0, 9 cloudlets", over_price("City-v0", 10, num_cloudlets=9, jobs_per_s=900)]
    )
    print(format_grid(["scenario", "ppo over price"], rows))
