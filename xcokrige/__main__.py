"""`python -m xcokrige`."""

import sys

from xcokrige._cli import main

if __name__ == "__main__":
    sys.exit(main())
