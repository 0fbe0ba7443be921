"""Runs the benchmarks and prints their table."""

import argparse
import importlib
import tempfile
from pathlib import Path

# Each is a module of this package with `run(folder, scale)`, which yields `report.Row`s.
BENCHMARKS = [
    "one_rule",
    "dataplane",
    "fleet",
    "bulk",
    "failover",
    "sharing",
    "receive",
    "reflect",
    "unicast",
    "sdwan",
    "dashboard",
]
ON_REQUEST = ["million"]


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"some of: {', '.join(BENCHMARKS + ON_REQUEST)}")
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the large sizes")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - {*BENCHMARKS, *ON_REQUEST}:
        parser.error(f"no such benchmark: {', '.join(sorted(unknown))}")
    print("| Work | flowconf | Beside | Target | Result |\n|---|---|---|---|---|")
    for name in arguments.names or BENCHMARKS:
        with tempfile.TemporaryDirectory() as folder:
            for row in importlib.import_module(f"benchmarks.{name}").run(
                Path(folder), arguments.scale
            ):
                print(row, flush=True)


main()
