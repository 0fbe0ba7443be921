"""Reads other people's test files, which lie beside the checkout and not in it."""

import json

import pytest

from tests.support.tools import ROOT

SHARED = ROOT.parent / "shared"


def shared_file(name):
    """Return the path of a shared file, or skip the test (or module) without it."""
    path = SHARED / name
    if not path.exists():
        pytest.skip(f"../shared/{name} is not there", allow_module_level=True)
    return path


def vectors(name):
    """Return the records of `vectors/NAME.jsonl`."""
    lines = shared_file(f"vectors/{name}.jsonl").read_text().splitlines()
    return [json.loads(line) for line in lines]
