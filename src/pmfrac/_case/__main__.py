"""For developers: `python -m pmfrac._case docs/options.md` brings that page up to date."""

import sys
from pathlib import Path

from pmfrac._case.reference import refreshed_manual

if __name__ == "__main__":
    page = Path(sys.argv[1])
    page.write_text(refreshed_manual(page.read_text("utf-8")), "utf-8")
