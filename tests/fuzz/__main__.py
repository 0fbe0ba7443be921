"""Runs one harness under atheris. Further arguments go to libFuzzer."""

import argparse
import importlib
import sys
from pathlib import Path

import atheris

from tests.fuzz import HARNESSES


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.fuzz", description=__doc__)
    parser.add_argument("harness", choices=HARNESSES)
    parser.add_argument("folder", type=Path, help="keeps the corpus, and any input that fails")
    arguments, more = parser.parse_known_args()
    with atheris.instrument_imports(include=["flowconf", "nc_server", "bgp_bridge"]):
        harness = importlib.import_module(f"tests.fuzz.{arguments.harness}")
    corpus = arguments.folder / arguments.harness
    corpus.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(harness.seeds()):
        (corpus / f"seed-{number}").write_bytes(seed)
    limits = ["-max_len=4096", "-timeout=25", "-rss_limit_mb=2048", f"-artifact_prefix={corpus}-"]
    atheris.Setup([sys.argv[0], str(corpus), *limits, *more], harness.feed)
    atheris.Fuzz()


main()
