"""Train PPO and score it against the reference policies. The same as `mecgym train`."""

import sys

from mecgym_agents.cli import main

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]))
