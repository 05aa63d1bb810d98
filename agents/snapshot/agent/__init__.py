"""The snapshot's agent: a policy network over hand-made features, with its warm start and search.

`describe` turns an observation into features. It calls `decoding`, and then `features` for the
features of format version 1. Version 2 adds `packing_features`, which rest on `saving_curves`,
`packing` and `opportunity_cost`. `network` is the policy, and `imitation` its warm start.
"""
