"""The option `--store`, whose password must not stay in the list of processes."""

import os
import re
import sys
from typing import Annotated
from urllib.parse import unquote

import typer

_VARIABLE = "FLOWCONF_STORE"

StoreUrl = Annotated[
    str | None,
    typer.Option(
        "--store",
        metavar="URL",
        envvar=_VARIABLE,
        help="A store that nodes share: postgresql://USER@HOST/DATABASE. Put its password in "
        "~/.pgpass or PGPASSWORD.",
    ),
]


def hide_password(url: str | None) -> None:
    """If the command line has a URL with a secret, start again with that in the environment."""
    if url is None or not re.search(r"://[^/]*:.*@|password|secret", unquote(url)):
        return
    arguments = list(sys.orig_argv)
    for index in reversed(range(len(arguments))):
        if arguments[index] == f"--store={url}":
            del arguments[index]
        elif arguments[index : index + 2] == ["--store", url]:
            del arguments[index : index + 2]
    if arguments != sys.orig_argv:
        os.execve(sys.executable, [sys.executable, *arguments[1:]], os.environ | {_VARIABLE: url})
