"""The trained agent that a run starts from: where it is, and the run's copy of it."""

from pathlib import Path

from mecgym import InputError
from mecgym.core.atomic import write_atomically

from ..policy.network import Network
from ..policy.problem import AGENT, problem_of
from ..policy.stock import is_stock
from ..policy.storage import agent_files, load_agent


def source_of(init: str, env_id: str, fixed_power: bool) -> Path:
    """Where the agent is that `init` names, for a run on this id under this power rule."""
    if init == AGENT:
        return problem_of(env_id).learning().shipped(fixed_power)
    if not Path(init).exists():
        raise InputError(f"init must be {AGENT}, a run folder or a saved agent: {init} is none")
    return Path(init)


def own_network(path: Path, env_id: str) -> Network:
    """The network of mecgym's own agent that is stored there."""
    if is_stock(path):
        raise InputError(f"init holds a stock policy, so give the algo that trained it: {path}")
    return load_agent(path, problem_of(env_id).learning().network)


def copy_agent(source: Path, folder: Path) -> None:
    """Copy an agent's two files into a folder."""
    for old, new in zip(agent_files(source), ("agent.json", "agent.safetensors"), strict=True):
        write_atomically(folder / new, old.read_bytes())
