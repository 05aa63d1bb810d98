"""The warm start: imitation learning by DAgger, with cost-sensitive labels.

The network plays, and a reference policy labels each listed user with its regret, which is the
saving given up by naming that user:

    Q(user) = final saving if the user gets its strongest free subcarrier and the reference goes on
    regret(user) = the largest Q of any listed user - Q(user)

The network's probabilities p are trained to minimise

    cross_entropy(softmax(-regret / temperature), p) + weight * sum(p * regret)
"""

import math
from collections import deque

import numpy as np
import torch
from numpy.typing import NDArray

from mecgym.core.compiler import check_interrupt, kernel
from mecgym.core.records import NONE, Flags, Floats, Integers, Records, Singles
from mecgym.snapshot.episode import view
from mecgym.snapshot.kernels.greedy import finish_greedily
from mecgym.snapshot.kernels.groups import has_minimum_group, strongest_free
from mecgym.snapshot.kernels.rules import give_and_replan
from mecgym.snapshot.kernels.state import State, branch, new_state
from mecgym.vector_env import OffloadingVectorEnv

from ...policy.learning import WarmStartSettings
from ..reference.relaxation import LINK, Relaxation, best_tail, relax
from .describe import Features
from .network import SetNetwork
from .training_env import ScaledPotential

# These are hyperparameters. Regrets are measured in the unit of `ScaledPotential`, which is twice
# what `greedy` saves on one job.
_TEMPERATURE = 0.03  # Choices whose regrets differ by less than this are about equally right.
_REGRET_WEIGHT = 50.0  # The weight of the expected regret, beside the cross-entropy.
_MEMORY = 400_000  # How many of the latest labelled states are kept.
_MOST_SPEEDUPS = 8  # How many further subcarriers `optimal_values` tries on the queue so far.


@kernel
def lookahead_values(state: State, spare: State, users: Integers, out: Floats) -> None:
    """Write the value of naming each of `users`, with `greedy` playing the rest."""
    for at in range(len(users)):
        if users[at] != NONE:
            check_interrupt()
            trial = branch(state, spare)
            give_and_replan(trial, users[at], strongest_free(state, users[at]))
            out[at] = finish_greedily(trial)


@kernel
def optimal_values(
    state: State,
    spare: State,
    relaxation: Relaxation,
    excluded: Flags,
    work: Integers,
    users: Integers,
    out: Floats,
) -> None:
    """Write the value of naming each of `users`, with the rest estimated by `optimal`'s relaxation.

    This is far quicker than a search from each action. The queue so far may be sped up with further
    subcarriers, and the jobs that follow are chosen by the relaxation's knapsack.
    """
    end_s = relaxation.head_end_s
    num_subcarriers = len(state.subcarriers)
    for at in range(len(users)):
        if users[at] == NONE:
            continue
        trial = branch(state, spare)
        give_and_replan(trial, users[at], strongest_free(state, users[at]))
        status = trial.status[0]
        saving_j = status.saving_j
        least_used = num_subcarriers - status.free
        for job in range(len(excluded)):
            excluded[job] = not has_minimum_group(trial, relaxation.jobs[job].user)
        for used in range(num_subcarriers + 1):
            if least_used < used <= least_used + _MOST_SPEEDUPS:
                user = status.waited_for
                give_and_replan(trial, user, strongest_free(trial, user))
            end_s[used] = status.earliest_finish_s if used >= least_used else math.inf
        out[at] = saving_j + best_tail(relaxation, excluded, work)[0]


class Teacher:
    """Steps one batch of envs, and labels its states with a reference policy's regrets."""

    def __init__(self, name: str, env: OffloadingVectorEnv, seed: int) -> None:
        self.name = name
        self.env = env
        self.observation, _ = env.reset(seed=seed)
        self._states = [view(env.episode_state, index) for index in range(env.num_envs)]
        self._spare = new_state(*self._states[0].gain.shape)
        self._potential = ScaledPotential(env)
        self._links: Records = np.empty(0, LINK)
        self._relaxations: dict[int, Relaxation] = {}

    def regrets(self, users: Integers, wanted: Flags) -> Floats:
        """The regret of naming each shortlisted user, in the wanted envs. Padding is infinite."""
        values = np.full(users.shape, -np.inf)
        for index in np.flatnonzero(wanted).tolist():
            state = self._states[index]
            if self.name == "lookahead":
                lookahead_values(state, self._spare, users[index], values[index])
            else:
                relaxation = self._relaxation(index)
                work = np.zeros(1, np.int64)
                excluded = np.empty(len(relaxation.jobs), bool)
                optimal_values(
                    state, self._spare, relaxation, excluded, work, users[index], values[index]
                )
        _, unit_j = self._potential()
        scaled = values[wanted] / unit_j[wanted, None]
        return scaled.max(axis=1, keepdims=True) - scaled

    def step(self, actions: Integers) -> None:
        """Play the network's actions, and reset the envs that end."""
        self.observation, _, ended, _, _ = self.env.step(actions)
        if ended.any():
            self.observation, _ = self.env.reset(options={"reset_mask": ended})
        for index in np.flatnonzero(ended).tolist():
            self._relaxations.pop(index, None)

    def _relaxation(self, index: int) -> Relaxation:
        if index not in self._relaxations:
            state = self._states[index]
            found = relax(state, -np.sort(-state.gain, axis=1))
            # The links are the bulk of the memory, and are only scratch: all envs share one set.
            self._links = max(self._links, found.links, key=len)
            self._relaxations[index] = found._replace(links=self._links)
        return self._relaxations[index]


class Imitation:
    """Trains on the states that the network itself reaches, so it learns to recover from errors."""

    def __init__(
        self, settings: WarmStartSettings, network: SetNetwork, optimizer: torch.optim.Optimizer
    ) -> None:
        self.settings = settings
        self.network = network
        self.optimizer = optimizer
        self._memory: deque[tuple[NDArray[np.float16], Singles]] = deque(
            maxlen=max(1, _MEMORY // settings.rollout_size)
        )

    def teacher(self, name: str, env: OffloadingVectorEnv, seed: int) -> Teacher:
        """A teacher that labels this env's states."""
        return Teacher(name, env, seed)

    def collect(self, teacher: Teacher) -> None:
        """Play one rollout, and remember its labelled states."""
        size = self.network.shape.shortlist
        tokens = []
        regrets = []
        for _ in range(self.settings.n_steps):
            features = self.network.features(teacher.observation)
            wanted = (features.user != NONE).sum(axis=1) > 1
            padding = (0, size - features.user.shape[1])  # An env can have fewer users than that.
            labels = teacher.regrets(features.user, wanted)
            tokens.append(np.pad(features.tokens[wanted], ((0, 0), padding, (0, 0))))
            regrets.append(np.pad(labels, ((0, 0), padding), constant_values=np.inf))
            teacher.step(self._sample_actions(features))
        if sum(map(len, tokens)):
            self._memory.append(
                (
                    np.concatenate(tokens, dtype=np.float16),
                    np.concatenate(regrets, dtype=np.float32),
                )
            )

    def learn(self, learning_rate: float) -> float:
        """Take this iteration's gradient steps. Returns their mean loss."""
        settings = self.settings
        losses = []
        for group in self.optimizer.param_groups:
            group["lr"] = learning_rate
        steps = settings.warm_start_epochs * settings.rollout_size // settings.batch_size
        for _ in range(steps if self._memory else 0):
            tokens, regret = self._minibatch()
            present = regret.isfinite()
            log_p = self.network.rate_users(tokens, present)[0].log_softmax(-1)
            cross_entropy = -((-regret / _TEMPERATURE).softmax(-1) * log_p).sum(-1)
            expected_regret = (log_p.exp() * regret.nan_to_num(posinf=0.0)).sum(-1)
            loss = (cross_entropy + _REGRET_WEIGHT * expected_regret).mean()
            self.optimizer.zero_grad()
            loss.backward()
            torch.nn.utils.clip_grad_norm_(self.network.parameters(), settings.max_grad_norm)
            self.optimizer.step()
            losses.append(loss.item())
        return float(np.mean(losses)) if losses else 0.0

    def _minibatch(self) -> tuple[torch.Tensor, torch.Tensor]:
        """Sample states from several rollouts, and therefore from several envs of a mix."""
        parts = min(16, self.settings.batch_size)
        tokens = []
        regrets = []
        for index in torch.randint(len(self._memory), (parts,)).tolist():
            all_tokens, all_regrets = self._memory[index]
            rows = torch.randint(len(all_tokens), (self.settings.batch_size // parts,)).numpy()
            tokens.append(all_tokens[rows])
            regrets.append(all_regrets[rows])
        return (
            torch.from_numpy(np.concatenate(tokens)).to(self.network.device, torch.float32),
            torch.from_numpy(np.concatenate(regrets)).to(self.network.device),
        )

    @torch.no_grad()
    def _sample_actions(self, features: Features) -> Integers:
        """Sample a user, and give it its strongest free subcarrier, as the labels assume."""
        user, tokens = (torch.from_numpy(x).to(self.network.device) for x in features[:2])
        logits = self.network.rate_users(tokens, user >= 0)[0]
        at = torch.multinomial(logits.softmax(-1), 1)[:, 0].cpu().numpy()
        rows = np.arange(len(at))
        subcarriers = features.links.shape[2]
        # With nobody listed, any action ends the episode.
        chosen = np.maximum(features.user[rows, at], 0)
        return chosen * subcarriers + features.links[rows, at, :, 0].argmax(axis=1)
