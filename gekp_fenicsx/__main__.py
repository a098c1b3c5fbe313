"""``python -m gekp_fenicsx`` is the command ``gekp``."""

import sys

from gekp_fenicsx.cli import main

if __name__ == "__main__":
    sys.exit(main())
