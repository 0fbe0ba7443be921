"""The keys in a server's state folder."""

import os

import pytest

from nc_server.backend import StartupError
from nc_server.netconf.ssh import SshListener


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (os.mkfifo, "it is not a regular file"),
        (lambda path: path.write_bytes(b"\xff"), "this is not a private SSH key"),
    ],
)
def test_a_key_that_cannot_be_used_stops_the_start(tmp_path, spoil, cause):
    spoil(tmp_path / "host_key")
    with pytest.raises(StartupError, match=f"cannot use the key .*host_key: {cause}"):
        SshListener(None, tmp_path)


def test_keys_are_made_once_and_kept_private(tmp_path):
    assert SshListener(None, tmp_path).admin_key == SshListener(None, tmp_path).admin_key
    assert (tmp_path / "admin_key").stat().st_mode & 0o777 == 0o600
