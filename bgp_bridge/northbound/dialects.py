"""Code points and neighbour profiles from the data of flowconf-actions."""

from collections.abc import Iterable
from dataclasses import fields, replace
from enum import StrEnum
from typing import Any

from bgp_bridge.northbound.actions import leaf_name
from bgp_bridge.wire.action_communities import ASSIGNED_TYPES
from bgp_bridge.wire.codepoints import DEFAULT_CODEPOINTS, CodePoints
from bgp_bridge.wire.family import Family
from bgp_bridge.wire.profile import PRESETS, Profile
from nc_server.data.tree import Node
from nc_server.errors import DataError, Path

# Multiprotocol, route refresh, extended message, graceful restart, four-octet AS, enhanced refresh.
_CAPABILITIES_IN_USE = (1, 2, 6, 64, 65, 70)
# Route targets, route origins, colour and encapsulation.
_COMMUNITIES_IN_USE = (0x0002, 0x0102, 0x0202, 0x0003, 0x0103, 0x0203, 0x030B, 0x030C)
# The egress endpoint, and the sub-TLVs of SD-WAN edge discovery.
_SUB_TLVS_IN_USE = (6, *range(64, 71))


def codepoints_from_data(node: Node | None, path: Path = ()) -> CodePoints:
    """Read the grouping `code-points` from `node`, which lies at `path`. Raises DataError."""
    if not node:
        return DEFAULT_CODEPOINTS
    names = [field.name for field in fields(CodePoints)]
    codepoints = CodePoints(**{n: node[leaf_name(n)] for n in names if leaf_name(n) in node})
    safis = (family.safi(codepoints) for family in Family if family.flow_version != 2)
    registries: dict[str, Iterable[int]] = {
        "_safi": safis,
        "_capability": _CAPABILITIES_IN_USE,
        "_community": (*ASSIGNED_TYPES, *_COMMUNITIES_IN_USE),
        "_sub_tlv": _SUB_TLVS_IN_USE,
    }
    for suffix, assigned in registries.items():
        taken = dict.fromkeys(assigned, "an assigned meaning")
        # Defaults go first, so that the error names a leaf that the user has set.
        for name in sorted(names, key=lambda name: leaf_name(name) in node):
            if name.endswith(suffix):
                number = getattr(codepoints, name)
                if number in taken:
                    cause = f"{number} is already in use, for {taken[number]}"
                    raise DataError("invalid-value", cause, path=(*path, leaf_name(name)))
                taken[number] = leaf_name(name)
    return codepoints


def profile_from_data(*layers: Node) -> Profile:
    """Read the grouping `profile` from the nodes that use it, such as a group and its member.

    The last layer that names a preset chooses it, and later overrides outrank earlier ones.
    """
    preset = next((layer["profile"] for layer in reversed(layers) if "profile" in layer), None)
    overrides = {k: v for layer in layers for k, v in layer.get("profile-overrides", {}).items()}
    changes: dict[str, Any] = {}
    for field in fields(Profile):
        value = overrides.get(leaf_name(field.name))
        if value is None:
            continue
        if isinstance(field.default, StrEnum):
            value = type(field.default)(value)
        elif isinstance(field.default, frozenset):
            value = frozenset(value.get("action", ()))
        changes[field.name] = value
    profile = PRESETS[preset or "standard"]
    return replace(profile, **changes) if changes else profile
