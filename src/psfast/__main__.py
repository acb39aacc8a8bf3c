"""`python -m psfast`."""

import sys

from psfast.cli import main

if __name__ == "__main__":
    sys.exit(main())
