"""The wheel is whole: away from the checkout it runs the main job and exports the model."""

import os
import subprocess
import sys
import zipfile

import pytest

from tests.support.tools import ROOT, require


@pytest.fixture(scope="module")
def flowconf(tmp_path_factory):
    """Runs the command from an unpacked wheel."""
    folder = tmp_path_factory.mktemp("wheel")
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next(folder.glob("*.whl"))) as wheel:
        wheel.extractall(folder / "site")
    environment = os.environ | {"PYTHONPATH": str(folder / "site")}

    def python(*arguments):
        command = [sys.executable, *arguments]
        return subprocess.check_output(command, cwd=folder, env=environment, text=True)

    assert python("-c", "import nc_server; print(nc_server.__file__)").startswith(str(folder))
    return lambda *arguments: python("-m", "flowconf", *arguments)


def test_the_demo(flowconf):
    edge, controller = flowconf("demo").split("The controller's rules")
    assert "to 203.0.113.7/32 protocol udp source-port 123" in edge
    assert "ipv6-fsv2" in edge
    assert "1 advertised" in controller


def test_the_exported_modules_need_nothing_else(flowconf, tmp_path):
    flowconf("yang", tmp_path)
    ours = sorted(tmp_path.glob("flowconf-*.yang"))
    assert [file.name for file in ours] == sorted(f.name for f in ROOT.glob("yang/flowconf-*"))
    subprocess.run([require("yanglint"), "-D", "-p", tmp_path, *ours], check=True)
