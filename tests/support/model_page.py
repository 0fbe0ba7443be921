"""Generates docs/model.md from the YANG modules, with pyang."""

import re
import subprocess

from tests.support.tools import ROOT, require
from tests.support.yanglint import OUR_MODULES

PAGE = ROOT / "docs/model.md"

_START = """# The model

`make model` generates this page from [`yang/`](../yang), where every node has its description.
`flowconf yang DIR` exports the modules with all that they import.

The trees are in the notation of RFC 8340: `rw` is configuration, `ro` state, `x` an operation and
`n` a notification; `?` is optional, `*` a list and `!` a container that means something by being
there. `-u NAME` stands for the grouping of that name, which is shown under its own module.
"""


def model_page():
    options = ["-f", "tree", "--tree-no-expand-uses", "--tree-print-groupings", "-p", ROOT / "yang"]
    printed = subprocess.check_output([require("pyang"), *options, *OUR_MODULES], text=True)
    trees = dict(re.findall(r"^module: (\S+)\n(.*?)(?=^module: |\Z)", printed, re.M | re.S))
    parts = [_START]
    for module in sorted(OUR_MODULES):
        text = module.read_text()
        prefix = re.search(r"^  prefix (\S+);", text, re.M)[1]
        summary = " ".join(
            re.search(r'^  description\s+"(.*?\.)[\s"]', text, re.M | re.S)[1].split()
        )
        parts.append(f"## {module.stem}\n\n{summary} Its prefix is `{prefix}`.\n")
        if tree := trees.get(module.stem, "").strip("\n"):
            parts.append(f"```\n{tree}\n```\n")
    return "\n".join(parts)


if __name__ == "__main__":
    PAGE.write_text(model_page())
