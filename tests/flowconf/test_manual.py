"""The pages about the command and the client do what they show."""

import doctest
import re

import pytest

from flowconf.cli import COMMANDS
from flowconf.client import load_settings
from tests.support.manual import follow
from tests.support.tools import ROOT


@pytest.mark.parametrize("page", ["docs/first-filter.md", "docs/command-line.md", "docs/import.md"])
def test_commands_print_what_the_page_shows(page, tmp_path, monkeypatch):
    follow(page, tmp_path, monkeypatch)


def test_python_client_page(node):
    result = doctest.testfile(str(ROOT / "docs/python-client.md"), module_relative=False)
    assert result.attempted > 5
    assert result.failed == 0


def test_settings_file_of_the_page(tmp_path):
    page = (ROOT / "docs/command-line.md").read_text()
    file = tmp_path / "client.toml"
    file.write_text(re.search("```toml\n(.*?)```", page, re.S)[1])
    settings = load_settings(settings=file, node="controller")
    assert (str(settings.address), settings.user) == ("192.0.2.1:8830", "oncall")
    assert settings.host_key == str(tmp_path / "controller.pub")


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_is_in_the_manual(command):
    assert f"`{command}" in (ROOT / "docs/command-line.md").read_text()
