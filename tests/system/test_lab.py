"""`make lab`."""

import os
import re
import subprocess
import sys

from tests.support.tools import ROOT, missing, require


def test_the_lab_shows_each_action_at_work():
    require("nft")
    if os.geteuid():
        missing("marking packets needs root")
    command = [require("unshare"), "--net", sys.executable, "-m", "tests.lab"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=170)
    assert done.returncode == 0, done.stdout + done.stderr
    before, dropped, limited, *others = map(int, re.findall(r"(\d+) arrived", done.stdout))
    assert (before, dropped, others) == (200, 0, [200, 200, 0, 200, 0, 200])
    assert 20 <= limited < 100
    for seen in ("with DSCP 8", "through the scrubber with", "VLAN push is not supported"):
        assert seen in done.stdout
