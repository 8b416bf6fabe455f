"""The command, as `python -m pymor_ratfit.cli`."""

import sys

from pymor_ratfit.cli import main

sys.exit(main())
