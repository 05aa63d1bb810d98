"""Runs both examples, and fails unless each beats `random` by an interval that excludes zero."""

import sys

import tianshou_dqn
import torchrl_mappo

from mecgym_agents.evaluation.statistics import paired_difference

failed = False
for name, example in (("DQN", tianshou_dqn), ("MAPPO", torchrl_mappo)):
    table = example.main()
    lead = paired_difference(*(table[policy].outcomes["saving_j"] for policy in (name, "random")))
    print(
        f"{table}\n\n{name} leads random by {lead.mean:.2f} J [{lead.low:.2f}, {lead.high:.2f}]\n"
    )
    failed |= not lead.low > 0 or table[name].masked_actions > 0
sys.exit(failed)
