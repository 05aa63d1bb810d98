"""The import paths of earlier releases, which programs, pickles and stored env specs name."""

from mecgym.core.moved import MovedModules

_MOVED = {  # Each old module, and those that hold its names now.
    "networks": (),
    "networks.shape": ("policy.network_shape",),
    "evaluation.cluster": ("evaluation.workers",),
    "evaluation.objective": ("policy.objective",),
    "evaluation.selection": ("policy.workload",),
    "evaluation.splits": ("policy.splits", "policy.stored_run"),
    "evaluation.tradeoff": ("evaluation.charts",),
    "online.agent.paired_episodes": ("online.agent.training_env",),
    "online.agent.randomisation": ("online.agent.learning",),
    "online.agent.rebuild": ("online.agent.playing",),
    "online.reference.bound": ("online.offline.bound",),
    "online.reference.candidates": ("online.rules.candidates",),
    "online.reference.decentralised": ("online.rules.decentralised",),
    "online.reference.futures": ("online.rules.lookahead",),
    "online.reference.greedy": ("online.rules.greedy",),
    "online.reference.hindsight": ("online.offline.hindsight",),
    "online.reference.insertion": ("online.offline.insertion",),
    "online.reference.joint": ("online.rules.joint",),
    "online.reference.lookahead": ("online.rules.lookahead",),
    "online.reference.options": ("online.offline.subproblem",),
    "online.reference.plan": ("online.offline.plan",),
    "online.reference.playback": ("online.playback",),
    "online.reference.potential": ("online.rules.potential",),
    "online.reference.price": ("online.rules.price",),
    "online.reference.resource_prices": ("online.rules.resource_prices",),
    "online.reference.spare_capacity": ("online.rules.resource_prices",),
    "online.rule": ("online.rules.rule",),
    "online.shipped_fits": ("online.fitting",),
    "snapshot.agent.attention": ("snapshot.agent.network",),
    "snapshot.agent.randomisation": ("snapshot.agent.learning",),
    "snapshot.reference.action_values": ("snapshot.agent.imitation",),
    "snapshot.reference.playback": ("snapshot.policies",),
    "training.lock": ("training.folder",),
    "training.sb3": ("training.learner",),
    "online.reference": (),
    "policies": ("policy.api",),
    "record": ("policy.base", "policy.presentation"),
    "reference_reward": ("training.reference_reward",),
    "runs": (),
    "runs.folder": ("training.folder", "policy.stored_run"),
    "runs.settings": ("training.settings",),
    "runs.split": ("policy.splits",),
    "scoring": (),
    **{
        f"scoring.{name}": (f"evaluation.{name}",)
        for name in ("dataset", "evaluate", "rows", "statistics", "sweep", "table")
    },
}
_RENAMED = {
    "online.reference.price": {"Workspace": "PriceWorkspace"},
    "scoring.statistics": {"lead_of": "paired_difference"},
}

MOVED_MODULES = MovedModules("mecgym_agents", _MOVED, _RENAMED)
