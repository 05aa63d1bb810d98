"""The paper's four result figures, and the one on cooperation, as sweeps."""

from pathlib import Path
from typing import Any

from mecgym import InputError, scenario_of

from .charts import save_chart
from .sweep import Sweep, sweep

CURVES = ("local", "Algorithm 1", "Opt-I", "per_resource", "joint", "exhaustive", "optimal")
USERS = (2, 4, 6, 8, 10, 12, 14)
RADII_M = (100, 200, 400, 600, 800, 1000, 1500, 2000)
CLOUDLETS_HZ = tuple(mhz * 1e6 for mhz in (300, 400, 500, 600, 700, 800, 1000, 1200, 1500, 2000))
LOADS, BURST_RATIOS = (0.25, 0.5, 1, 2), (1, 9, 81)


def paper_sweeps(
    policies: Any, fields: dict[str, Any], **options: Any
) -> dict[str, dict[str, Sweep]]:
    """The paper's experiments by the field that they vary, each as titled panels."""
    for name in ("num_users", "num_subcarriers"):
        if name in fields:
            raise InputError(f"{name} is set by each figure; use mecgym sweep for other sizes")
    base = scenario_of("Paper-v0", **fields)
    radius, cloudlet = f"{base.radius_m:g} m", f"{base.cloudlet_hz / 1e6:g} MHz"

    def run(field: str, values: Any, **sizes: Any) -> Sweep:
        return sweep(field, values, policies, **options, **_without(field, fields), **sizes)

    return {
        "num_users": {f"4 subcarriers, {radius}, {cloudlet}": run("num_users", USERS)},
        "radius_m": {f"4 users, 4 subcarriers, {cloudlet}": run("radius_m", RADII_M, num_users=4)},
        "cloudlet_hz": {
            f"{users} users, 3 subcarriers, {radius}": run(
                "cloudlet_hz", CLOUDLETS_HZ, num_users=users, num_subcarriers=3
            )
            for users in (3, 7)
        },
    }


def draw_figures(folder: Path, agent: str, fields: dict[str, Any], **options: Any) -> list[Path]:
    """Write each figure as PNG, PDF and CSV. Returns their paths, without a suffix."""
    sweeps = paper_sweeps([*CURVES, "greedy", "lookahead", agent], fields, **options)
    figures = {
        folder / "energy_vs_users": ("num_users", "energy"),
        folder / "offloaded_vs_users": ("num_users", "offloaded"),
        folder / "energy_vs_radius": ("radius_m", "energy"),
        folder / "saving_vs_cloudlet": ("cloudlet_hz", "saving"),
    }
    for stem, (field, metric) in figures.items():
        save_chart(stem, sweeps[field], metric, against="optimal")
    return list(figures)


def draw_cooperation(
    stem: Path, agent: str, env_id: str, fields: dict[str, Any], **options: Any
) -> None:
    """Write the saving against load and burstiness, for more and more cooperation."""
    base = scenario_of(env_id, **fields)
    if getattr(base, "num_cloudlets", 1) == 1:
        raise InputError(
            "cooperation needs an online id with more than one cloudlet, as City-v0 is"
        )
    policies = ["price_alone", "price_separate", "price", agent]

    def run(field: str, values: Any) -> Sweep:
        return sweep(field, values, policies, env_id, **options, **_without(field, fields))

    panels = {
        f"burst ratio {base.burst_ratio:g}": run(
            "jobs_per_s", [base.jobs_per_s * x for x in LOADS]
        ),
        f"{base.jobs_per_s:g} jobs/s": run("burst_ratio", BURST_RATIOS),
    }
    save_chart(stem, panels, "saving")


def _without(swept: str, fields: dict[str, Any]) -> dict[str, Any]:
    """An override holds in every panel but the one that sweeps it."""
    return {name: value for name, value in fields.items() if name != swept}
