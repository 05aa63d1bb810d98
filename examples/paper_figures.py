"""From nothing to a paper's figures and table: two methods, with five seeds each, on Far-v0.

All keep to the paper's power rule, so that they meet Algorithm 3 on equal terms.

python examples/paper_figures.py             # writes into paper/
python examples/paper_figures.py --help
"""

from pathlib import Path

import tyro

from mecgym_agents import TrainSettings, evaluate, plot_curves, sweep, train

ENV = "FarRanked-v0"
RULE = {"fixed_power": True}
RIVALS = ["local", "all_offload", "random", "joint", "lookahead"]


def main(out: Path = Path("paper"), timesteps: int = 500_000, count: int = 200) -> None:
    """Train, and write curves.pdf, cost_vs_users.pdf, cost_vs_load.pdf and table.tex.

    Args:
        out: A new folder for the runs and the files.
        timesteps: The length of each run.
        count: The instances behind each number.
    """
    methods = {"PPO": out / "ppo", "DQN": out / "dqn"}
    for name, folder in methods.items():
        for seed in range(5):  # `python train.py --seeds 0 1 2 3 4` makes the same folders.
            size = {"total_timesteps": timesteps, "validation_instances": count}
            settings = TrainSettings(ENV, RULE, algo=name.lower(), seed=seed, **size)
            train(settings, folder / f"seed-{seed}")

    plot_curves(methods, "cost").savefig(out / "curves.pdf")

    policies = {name: name for name in RIVALS} | methods
    options = {"count": count, "limit": 1_000_000, **RULE}  # The limit shortens the bound's search.
    lines = ["local", "all_offload", "joint", "lookahead", *methods]
    for stem, field, values in (
        ("cost_vs_users", "num_users", [10, 20, 30, 40]),
        ("cost_vs_load", "data_bits", [600, 800, 1000, 1200]),
    ):
        result = sweep(field, values, policies, ENV, **options)
        result.plot("cost", lines).savefig(out / f"{stem}.pdf")
        (out / f"{stem}.csv").write_text(result.to_csv(), "utf-8")

    table = evaluate(policies, ENV, **options)
    (out / "table.tex").write_text(table.to_latex(rows=lines[1:]), "utf-8")
    print(table)


if __name__ == "__main__":
    tyro.cli(main)
