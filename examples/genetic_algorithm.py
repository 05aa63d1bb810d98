"""A genetic algorithm over orders of the users, with `mecgym.allocate` as its decoder.

From the folder above this one, this scores three seeds of it on Far-v0 under both power rules:

    python -m examples.genetic_algorithm
"""

import functools

import numpy as np

import mecgym
from mecgym_agents import ScoreTable, evaluate

ENV = "mecgym/Far-v0"
ELITE = 2  # So many of the best orders live on unchanged.
TOURNAMENT = 3
PUT_LAST = 0.3


def crossover(first: np.ndarray, second: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The head of one parent, and then the other users in the order of the other parent."""
    head = first[: rng.integers(len(first))]
    is_in_head = np.zeros(len(first), bool)
    is_in_head[head] = True
    return np.concatenate([head, second[~is_in_head[second]]])


def mutation(order: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The order with one user moved to another place."""
    users = order.tolist()
    old, new = rng.integers(len(users), size=2)
    users.insert(new, users.pop(old))
    return np.array(users)


def genetic(
    instance: mecgym.Instance,
    fixed_power: bool = False,
    seed: int = 0,
    population: int = 40,
    generations: int = 50,
) -> mecgym.Allocation:
    """The best allocation found. A table gives it its power rule, by the name `fixed_power`."""
    rng = np.random.default_rng(seed)

    def saving_j(order: np.ndarray) -> float:
        return mecgym.audit(instance, mecgym.allocate(instance, order, fixed_power)).saving_j

    # The order is also that on the CPU, so the first ones go by deadline, with some users put last.
    is_last = rng.random((population, instance.num_users)) < PUT_LAST
    orders = [np.lexsort((instance.deadline_s, its)) for its in is_last]
    ranked = sorted(orders, key=saving_j, reverse=True)
    for _ in range(generations):
        # The winner of a tournament is the one of its entrants that has the lowest rank.
        parents = rng.integers(population, size=(population - ELITE, 2, TOURNAMENT)).min(axis=2)
        children = [mutation(crossover(ranked[a], ranked[b], rng), rng) for a, b in parents]
        ranked = sorted(ranked[:ELITE] + children, key=saving_j, reverse=True)
    return mecgym.allocate(instance, ranked[0], fixed_power)


def main(
    fixed_power: bool, count: int | None = None, split: str = "test", generations: int = 50
) -> ScoreTable:
    """The GA beside the shipped PPO agent. A list of policies is the seeds of one method."""
    seeds = [functools.partial(genetic, seed=seed, generations=generations) for seed in range(3)]
    policies = {"GA": seeds, "ppo": "ppo", "ppo_search": "ppo_search"}
    return evaluate(policies, ENV, count=count, split=split, fixed_power=fixed_power, progress=True)


if __name__ == "__main__":
    for rule in (True, False):
        print(main(fixed_power=rule), end="\n\n")
