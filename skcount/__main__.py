"""`python -m skcount` runs the command."""

import sys

from skcount.cli import main

if __name__ == "__main__":
    sys.exit(main())
