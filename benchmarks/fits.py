"""Fits the online rules on every registered id, and writes the constants that ship: make fits."""

import json

from mecgym import scenario_of
from mecgym_agents.online import fitting, policies
from mecgym_agents.online.fitting import FILE

if __name__ == "__main__":
    FILE.write_text("{}\n", "utf-8")  # Or else one fit could build on an old one.
    entries = {}
    for env_id in "Online-v0", "Bursty-v0", "City-v0", "Latency-v0":
        scenario, rules = scenario_of(env_id), [policies.Threshold, policies.Price]
        rules += [policies.PriceAlone, policies.PriceSeparate] * (scenario.num_cloudlets > 1)
        for rule in (kind(scenario) for kind in rules):
            streams = [rule.as_seen(stream) for stream in fitting.training_streams(scenario)]
            entries[fitting.shipped_key(rule, streams)] = {
                "env": env_id,
                "constants": rule.constants,
                "checksum": fitting.checksum_j(rule, streams, rule.constants),
            }
            print(env_id, type(rule).__name__, flush=True)
    FILE.write_text(json.dumps(entries, indent=1) + "\n", "utf-8")
