"""The options that say how a neighbour writes its bytes, for `encode` and `decode`."""

from collections.abc import Callable, Iterable
from typing import Annotated

import typer

from bgp_bridge.northbound.dialects import codepoints_from_data, profile_from_data
from bgp_bridge.wire.codepoints import CodePoints
from bgp_bridge.wire.family import Family
from bgp_bridge.wire.profile import PRESETS, Profile
from flowconf.errors import SettingsError, nearest
from flowconf.model import BGP, offline_schema
from nc_server.data import EMPTY, Node
from nc_server.errors import DataError
from nc_server.schema import BadValue, Kind

FAMILIES = [str(family) for family in Family]


def _completer(words: Iterable[str]) -> Callable[[str], list[str]]:
    def complete(incomplete: str) -> list[str]:
        return [word for word in words if word.startswith(incomplete)]

    return complete


FamilyOption = Annotated[
    str | None,
    typer.Option(
        "--family",
        metavar="FAMILY",
        autocompletion=_completer(FAMILIES),
        help="Such as ipv4-flowspec or ipv6-fsv2.",
    ),
]
ProfileOption = Annotated[
    str,
    typer.Option(
        metavar="NAME",
        autocompletion=_completer(PRESETS),
        help=f"The neighbour's limits and dialect: {', '.join(PRESETS)}.",
    ),
]
SetOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="NAME=VALUE",
        help="A profile override or a code point, such as fsv2-layout=draft-2021.",
    ),
]


def family_named(name: str) -> Family:
    """Read `--family`."""
    if name.lower() not in FAMILIES:
        raise SettingsError(f"--family: there is no family {name!r}{nearest(name, FAMILIES)}")
    return Family(name.lower())


def dialect(
    preset: str, settings: Iterable[str], points: Node = EMPTY
) -> tuple[Profile, CodePoints]:
    """Read `--profile` and `--set`. The latter outranks the code points in `points`."""
    if preset not in PRESETS:
        raise SettingsError(f"--profile: there is no profile {preset!r}{nearest(preset, PRESETS)}")
    schema = offline_schema()
    holders = (
        schema.find((BGP, "neighbor", "profile-overrides")),
        schema.find((BGP, "code-points")),
    )
    leaves = {n.name: n for h in holders for n in h.children.values() if n.kind is Kind.LEAF}
    values = dict(points)
    for name, _, text in (setting.partition("=") for setting in settings):
        if name not in leaves:
            raise SettingsError(f"--set: there is no setting {name!r}{nearest(name, leaves)}")
        try:
            values[name] = leaves[name].type.read(text, schema.modules.name_resolver(None))
        except BadValue as error:
            raise SettingsError(f"--set {name}: {text!r} {error.reason}") from None
    try:
        codepoints = codepoints_from_data(values)
    except DataError as error:
        raise SettingsError(f"the code point {error.path[-1]}: {error.message}") from None
    return profile_from_data({"profile": preset, "profile-overrides": values}), codepoints
