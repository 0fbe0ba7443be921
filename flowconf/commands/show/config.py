"""`flowconf show config`."""

from typing import Annotated

import typer
from lxml import etree

from flowconf.commands.connection import Target, connects
from flowconf.commands.options import AsJson
from flowconf.terminal import print_json, print_xml
from nc_server.data import config_element


@connects
def show(
    target: Target,
    paths: Annotated[
        list[str] | None,
        typer.Argument(metavar="PATH", help="Only these, such as /flowconf-bgp:bgp/neighbor."),
    ] = None,
    state: Annotated[bool, typer.Option("--state", help="Show operational state too.")] = False,
    as_json: AsJson = False,
) -> None:
    """Print the running configuration, as a file that 'flowconf apply' takes."""
    with target.connect() as node:
        found = (node.get if as_json else node.get_xml)(*paths or (), config=not state)
    if isinstance(found, dict):
        print_json(found)
    else:
        data = config_element(found.encode())
        print_xml(etree.tostring(data, encoding="unicode", pretty_print=True))
