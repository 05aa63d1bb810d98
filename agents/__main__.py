"""`python -m mecgym_agents` is the `mecgym` command."""

import sys

from .cli import main

if __name__ == "__main__":
    sys.exit(main())
