"""libyang's verdict on instance data, as a second reader of our modules."""

import subprocess
import sys
import tempfile
from pathlib import Path

from tests.support.tools import ROOT, require

_PYANG_MODULES = Path(sys.prefix, "share", "yang", "modules")
SEARCH_PATH = [ROOT / "yang", _PYANG_MODULES / "ietf", _PYANG_MODULES / "iana"]
OUR_MODULES = sorted((ROOT / "yang").glob("*.yang"))


def yanglint(*arguments):
    """Run yanglint with our search path; return its complaints, or "" if it has none."""
    search = [option for folder in SEARCH_PATH for option in ("-p", folder)]
    command = [require("yanglint"), "-D", *search, *arguments]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    return (done.stderr or f"exit status {done.returncode}") if done.returncode else ""


def complaints(xml, kind="config", modules=OUR_MODULES):
    """Validate top-level elements as `config`, or as `data` with state."""
    with tempfile.NamedTemporaryFile("w", suffix=".xml") as file:
        file.write(xml)
        file.flush()
        return yanglint("-e", "-t", kind, *modules, file.name)
