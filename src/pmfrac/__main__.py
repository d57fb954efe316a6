"""The command line: `mpiexec -n N python -m pmfrac -options_file CASE.opts`."""

import sys

from pmfrac._running.command import main

if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
