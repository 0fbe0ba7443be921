"""Finding a node, trusting it and logging in."""

import shutil
import subprocess

import pytest

from flowconf.client import SettingsError, load_settings
from tests.support.accounts import PASSWORD, SHA512_HASH, nacm, permit, user, users
from tests.support.command import output, refusal
from tests.support.ports import free_port
from tests.support.tools import require


@pytest.fixture
def remote(shared_node):
    """The options of a user on another machine, who has a key but not the state folder."""
    key = shared_node.state_dir / "admin_key"
    return "history", "--netconf", f"127.0.0.1:{shared_node.netconf_port}", "--key", key


def keygen(*arguments):
    return subprocess.check_output([require("ssh-keygen"), *arguments], text=True)


def test_an_unknown_host_key_is_refused_and_shown_as_openssh_shows_it(
    shared_node, remote, tmp_path
):
    fingerprint = keygen("-lf", shared_node.state_dir / "host_key.pub").split()[1]
    assert f"pass --host-key {fingerprint}" in refusal(*remote, "--known-hosts", tmp_path / "none")
    output(*remote, "--host-key", fingerprint)


def test_another_host_key_is_refused(remote, tmp_path):
    keygen("-q", "-t", "ed25519", "-N", "", "-f", tmp_path / "other")
    assert "nothing was sent" in refusal(*remote, "--host-key", tmp_path / "other.pub")


def test_known_hosts_plain_hashed_and_revoked(shared_node, remote, tmp_path):
    file, key = tmp_path / "known_hosts", (shared_node.state_dir / "host_key.pub").read_text()
    file.write_text(f"# A comment\nbroken\n[127.0.0.1]:{shared_node.netconf_port} {key}")
    output(*remote, "--known-hosts", file)
    file.write_text(file.read_text().replace("broken\n", ""))
    keygen("-q", "-H", "-f", file)
    output(*remote, "--known-hosts", file)
    file.write_text(f"{file.read_text()}@revoked * {key}")
    assert "is not in" in refusal(*remote, "--known-hosts", file)


def test_settings_from_a_file_and_a_password_from_the_environment(node, tmp_path, monkeypatch):
    node.commit(users(user("ops", SHA512_HASH)), nacm(permit(), members=["ops"]))
    shutil.copy(node.state_dir / "host_key.pub", tmp_path)
    file = tmp_path / "client.toml"
    address = f"127.0.0.1:{node.netconf_port}"
    file.write_text(f'user = "ops"\n[nodes.a]\nnetconf = "{address}"\nhost-key = "host_key.pub"')
    monkeypatch.delenv("FLOWCONF_STATE_DIR")
    monkeypatch.setenv("FLOWCONF_SETTINGS", str(file))
    monkeypatch.setenv("FLOWCONF_PASSWORD", PASSWORD)
    assert "admin" in output("history", "--node", "a")
    assert "did you mean 'a'" in refusal("history", "--node", "aa", status=2)


def test_the_host_key_of_one_node_is_never_used_for_another(tmp_path, monkeypatch):
    file = tmp_path / "client.toml"
    file.write_text('netconf = "192.0.2.1"\nhost-key = "SHA256:one"\nuser = "ops"')
    monkeypatch.setenv("FLOWCONF_USER", "night")
    settings = load_settings(settings=file, netconf="192.0.2.2:830")
    assert (str(settings.address), settings.host_key, settings.user) == (
        "192.0.2.2:830",
        None,
        "night",
    )
    file.write_text('hostkey = "SHA256:one"')
    with pytest.raises(SettingsError, match="did you mean 'host-key'"):
        load_settings(settings=file)


def test_no_node(tmp_path):
    assert "start one with 'flowconf serve'" in refusal("history", "--state-dir", tmp_path)
    assert "cannot reach" in refusal("history", "--netconf", f"127.0.0.1:{free_port()}")
