"""`python -m rmafit` is the `rmafit` command."""

import sys

from rmafit.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
