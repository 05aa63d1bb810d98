"""The Stable-Baselines3 model of a stock run."""

from stable_baselines3.common.base_class import BaseAlgorithm

from mecgym import InputError
from mecgym.core.atomic import PathLike
from mecgym.core.errors import note
from mecgym.files.text import naming

from ..policy.global_random import forked_random_numbers
from ..policy.network import torch_settings
from ..policy.storage import read_tensors, restore_weights
from ..policy.stored_run import WEIGHTS, StoredRun, runs_in
from .base_learner import resolve_device
from .checkpoint import load_checkpoint
from .folder import CHECKPOINT, read_settings
from .stock_learner import StockLearner
from .tasks import tasks_of


def load_model(run: PathLike, device: str = "auto") -> BaseAlgorithm:
    """The model of a run that has a stock algorithm or yours: for `save`, ONNX or more training.

    It has the weights that tables score, the optimizers and attributes of the last checkpoint, and
    the run's envs behind their wrappers. Its learning rate is the run's first, unless its class has
    a schedule. Any replay buffer is empty. The modules that the run names must have been imported,
    except those of its callbacks and its objective.

    Args:
        run: A run folder.
        device: Where torch runs, as for `TrainSettings`.
    """
    if seeds := runs_in(run):
        raise InputError(f"{run} holds a run for each seed; name one, such as {seeds[0].folder}")
    resolve_device(device)
    stored = StoredRun(run)
    settings = read_settings(run, callbacks=(), objective=None, device=device)
    if settings.algo is None:
        raise InputError(
            f"{run} trained mecgym's own agent, which is no Stable-Baselines3 model; solve and "
            "make_policy play it"
        )
    stored.check_started()
    with torch_settings(), forked_random_numbers():
        learner = StockLearner(settings, tasks_of(settings, stored.workload), infos=True)
        iteration = settings.iterations
        if not stored.kept_initial_agent:  # Otherwise the checkpoint is of other weights.
            saved = load_checkpoint(stored.folder / CHECKPOINT, learner)
            iteration = saved.iteration
            if saved.lost:
                note(f"The checkpoint of {run} cannot restore {', '.join(saved.lost)}.")
        with naming(stored.folder / WEIGHTS):
            restore_weights(learner.model.policy, read_tensors(stored.folder / WEIGHTS)[0])
        learner.start_at(iteration)
    return learner.model
