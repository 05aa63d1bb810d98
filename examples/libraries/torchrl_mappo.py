"""TorchRL's MAPPO, with masks, on the multi-agent City-v0. Usage: python torchrl_mappo.py [STEPS]

All cloudlets share one actor, which sees only its own cloudlet. The critic sees `state()`.
"""

import sys

import torch
from tensordict.nn import TensorDictModule
from torch import nn
from torchrl.envs import ExplorationType, PettingZooWrapper, set_exploration_type
from torchrl.modules import MLP, MaskedCategorical, ProbabilisticActor
from torchrl.objectives import ClipPPOLoss, ValueEstimators

import mecgym
from mecgym.online.observation import unflatten_own
from mecgym_agents import ScoreTable, as_team, evaluate

ENV_ID, ROLLOUT = "mecgym/City-v0", 1000
OBSERVATION, MASK = ("cloudlet", "observation", "observation"), ("cloudlet", "action_mask")
ACTION, VALUE = ("cloudlet", "action"), ("cloudlet", "state_value")


class Actor(nn.Module):
    """One small MLP rates each (job, subcarrier) pair against passing."""

    def __init__(self, subcarriers: int) -> None:
        super().__init__()
        self.subcarriers = subcarriers
        self.rate = MLP(25, 1, num_cells=[48, 48], activation_class=nn.ReLU)

    def forward(self, observation: torch.Tensor) -> torch.Tensor:
        jobs, links, cloudlet, held, _ = unflatten_own(observation, self.subcarriers)
        behind_best = links[..., :1] - links[..., :1].amax(-2, keepdim=True)
        own = torch.cat(
            [cloudlet, held.mean(-1, keepdim=True), (held == 0).float().mean(-1, True)], -1
        )
        parts = (
            jobs[..., None, :],
            links,
            behind_best,
            links[..., :1] * 0 + links[..., 1:].mean(-2, True),
        )
        parts += (own[..., None, None, :], held[..., None, :, None])
        pairs = torch.cat([part.expand(*links.shape[:-1], -1) for part in parts], -1)
        return nn.functional.pad(3 * self.rate(4 * pairs - 1).flatten(-3), (0, 1))


def train(steps: int) -> Actor:
    torch.manual_seed(0)
    team = mecgym.parallel_env(ENV_ID)
    env = PettingZooWrapper(
        team, return_state=True, use_mask=True, categorical_actions=True, seed=0
    )
    actor, agents = Actor(team.scenario.num_subcarriers), len(team.possible_agents)
    policy = ProbabilisticActor(
        TensorDictModule(actor, [OBSERVATION], [("cloudlet", "logits")]),
        in_keys={"logits": ("cloudlet", "logits"), "mask": MASK},
        out_keys=[ACTION],
        distribution_class=MaskedCategorical,
        return_log_prob=True,
    )
    value = nn.Sequential(
        MLP(team.state_space.shape[0], agents, num_cells=[64]), nn.Unflatten(-1, (agents, 1))
    )
    loss = ClipPPOLoss(policy, TensorDictModule(value, ["state"], [VALUE]), entropy_coeff=0.003)
    endings = {name: ("cloudlet", name) for name in ("reward", "done", "terminated")}
    loss.set_keys(action=ACTION, value=VALUE, **endings)
    loss.make_value_estimator(ValueEstimators.GAE, gamma=0.99, lmbda=0.9)
    optimizer = torch.optim.Adam(loss.parameters(), 2e-3)
    schedule = torch.optim.lr_scheduler.LinearLR(optimizer, 1, 0.1, steps // ROLLOUT)
    for _ in range(steps // ROLLOUT):
        with torch.no_grad(), set_exploration_type(ExplorationType.RANDOM):
            rollout = env.rollout(ROLLOUT, policy, break_when_any_done=False)
            loss.value_estimator(rollout, params=loss.critic_network_params)
        rollout["advantage"] = (rollout["advantage"] - rollout["advantage"].mean()) / rollout[
            "advantage"
        ].std()
        for rows in torch.cat([torch.randperm(ROLLOUT) for _ in range(2)]).split(125):
            terms = loss(rollout[rows])
            optimizer.zero_grad()
            (terms["loss_objective"] + terms["loss_critic"] + terms["loss_entropy"]).backward()
            optimizer.step()
        schedule.step()
    return actor


def main(steps: int = 10_000, count: int = 10, rivals: tuple[str, ...] = ("random",)) -> ScoreTable:
    actor = train(steps)

    @torch.no_grad()
    def act(observation: dict) -> int:
        if observation["action_mask"].sum() == 1:
            return int(observation["action_mask"].argmax())
        logits = actor(torch.as_tensor(observation["observation"]))
        return int(
            logits.masked_fill(torch.as_tensor(observation["action_mask"]) == 0, -1e9).argmax()
        )

    return evaluate({"MAPPO": as_team(act)} | {name: name for name in rivals}, ENV_ID, count=count)


if __name__ == "__main__":
    everyone = ("random", "greedy", "threshold", "price_alone", "price_separate", "price")
    print(main(int(sys.argv[1]), 50, everyone) if sys.argv[1:] else main())
