"""What `python demos/benchmarks` runs."""

import sys
from pathlib import Path

if __name__ == '__main__':
    sys.path[0] = str(Path(__file__).resolve().parents[1])  # to import this folder as a package

    from benchmarks.command import main

    sys.exit(main())
