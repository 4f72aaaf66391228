"""`python -m positioning`."""

import sys

from vlbicore.cli import make_app, run

app = make_app("positioning")

if __name__ == "__main__":
    sys.exit(run(app))
