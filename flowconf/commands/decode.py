"""`flowconf decode`."""

import re
import sys
from typing import Annotated

import typer

from bgp_bridge.wire.messages import MARKER
from flowconf.commands import new_app
from flowconf.commands.dialect import FamilyOption, ProfileOption, SetOption, dialect, family_named
from flowconf.commands.options import AsJson
from flowconf.errors import Refused
from flowconf.messages import Decoder
from flowconf.model import offline_schema
from flowconf.terminal import print_json, print_xml
from nc_server.data import decode_text, to_xml, tree_to_json
from nc_server.data.reading import NETCONF_NAMESPACE
from nc_server.errors import DataError

app = new_app()

_SEPARATORS = re.compile(r"[\s:,]+")


@app.command()
def decode(
    octets: Annotated[
        list[str],
        typer.Argument(metavar="HEX", help="Spaces and colons may be used; - is standard input."),
    ],
    family: FamilyOption = None,
    profile: ProfileOption = "standard",
    settings: SetOption = None,
    two_octet_as: Annotated[
        bool, typer.Option("--two-octet-as", help="The session lacks four-octet AS numbers.")
    ] = False,
    everything: Annotated[
        bool, typer.Option("--messages", help="List the messages even if they hold only rules.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Print whole BGP messages, or with --family bare NLRI, as YANG data.

    Flow rules come out as a configuration that 'flowconf encode' takes. No action is invented.
    """
    chosen = None if family is None else family_named(family)
    decoder = Decoder(*dialect(profile, settings or ()), four_octet_as=not two_octet_as)
    data = _read_hex(_standard_input() if octets == ["-"] else " ".join(octets))
    if data.startswith(MARKER):
        decoder.read_messages(data)
    elif chosen:
        decoder.read_nlri(chosen, data)
    else:
        raise Refused("a BGP message starts with sixteen octets ff; for bare NLRI, give --family")
    tree, schema = decoder.tree(everything), offline_schema()
    if as_json:
        print_json(tree_to_json(schema, tree))
        return
    xml = to_xml(schema, tree, indent=True)
    print_xml(xml if len(tree) == 1 else f'<data xmlns="{NETCONF_NAMESPACE}">\n{xml}</data>')


def _standard_input() -> str:
    try:
        return decode_text(sys.stdin.buffer.read())
    except DataError:
        raise Refused("the input is binary; give it in hex, as 'xxd -p' writes it") from None


def _read_hex(text: str) -> bytes:
    words = [word.lower().removeprefix("0x") for word in _SEPARATORS.split(text)]
    digits = "".join(words)
    if stray := re.search("[^0-9a-f]", digits):
        raise Refused(f"{stray[0]!r}, after {stray.start()} digits, is not a hex digit")
    if not digits:
        raise Refused("there is nothing to decode")
    if len(digits) % 2:
        raise Refused(f"there are {len(digits)} hex digits, and each octet needs two")
    if any(len(word) == 1 for word in words):
        raise Refused("write each octet with two digits, such as 05")
    return bytes.fromhex(digits)
