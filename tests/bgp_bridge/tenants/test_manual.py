"""The pages about users and tenants do what they show."""

import pytest

from tests.support.manual import follow


@pytest.mark.parametrize("page", ["docs/access.md", "docs/tenants.md"])
def test_commands_print_what_the_page_shows(page, tmp_path, monkeypatch):
    follow(page, tmp_path, monkeypatch)
