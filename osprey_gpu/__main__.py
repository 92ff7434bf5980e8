"""`python -m osprey_gpu` is the command `osprey-gpu`."""

import sys

from osprey_gpu.cli import main

if __name__ == "__main__":
    sys.exit(main())
