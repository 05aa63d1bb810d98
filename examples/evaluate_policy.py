"""Score a policy and a solver of your own against the references."""

import numpy as np

import mecgym
from mecgym.observation import USER_FEATURES, Observation, unflatten
from mecgym_agents import evaluate, solve


def earliest_deadline(observation: Observation) -> int:
    """A policy: admit the most urgent user on its strongest free subcarrier, or else stop."""
    users, pairs = unflatten(observation)
    admissible = users[:, USER_FEATURES.index("admissible")] > 0
    if not admissible.any():
        return len(observation["action_mask"]) - 1
    user = np.where(admissible, users[:, USER_FEATURES.index("deadline")], np.inf).argmin()
    strength, holder = pairs[user].T
    return int(user * len(strength) + np.where(holder == 0, strength, -1).argmax())


def better_of_two(instance: mecgym.Instance) -> mecgym.Allocation:
    """A solver: the better of the paper's two heuristics."""
    answers = [solve(name, instance) for name in ("per_resource", "joint")]
    return max(answers, key=lambda answer: mecgym.audit(instance, answer).saving_j)


if __name__ == "__main__":
    print(evaluate([earliest_deadline, better_of_two, "ppo"], "mecgym/Paper-v0", count=200))
