"""The online agent: beam search over a frame's admissions, with a learnt afterstate value.

An afterstate is the state that a decision leaves, before the next random arrivals. In each frame
the agent looks for the plan that maximises

    saving(plan) - sum over cloudlets k of cost(afterstate_k(plan) | context_k)

where the cost estimates how much later frames lose. `features` defines the two inputs, `network`
learns the cost, and `afterstate_cost` evaluates it in compiled code. `beam_search` and
`partial_plans` find the plans, and `playing` executes them. `training_env` and `learning` are
used only in training.
"""
