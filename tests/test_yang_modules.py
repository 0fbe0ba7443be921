"""Our YANG modules, as other people's tools see them."""

import subprocess

import pytest

from tests.support.model_page import PAGE, model_page
from tests.support.tools import ROOT, require
from tests.support.yanglint import OUR_MODULES, yanglint


def test_the_modules_pass_pyangs_strict_lint():
    command = [require("pyang"), "--lint", "--strict", "-Werror", "-p", ROOT / "yang", *OUR_MODULES]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.parametrize("module", OUR_MODULES, ids=lambda path: path.stem)
def test_a_module_loads_in_yanglint(module):
    assert yanglint(module) == ""


def test_the_manual_shows_todays_model():
    assert PAGE.read_text() == model_page(), "run: make model"
