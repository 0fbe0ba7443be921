"""Action chains in the Community Container attribute (34), one container for each step.

The container header is that of draft-ietf-idr-wide-bgp-communities-06, section 3.1.
"""

import struct
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from bgp_bridge.flow.actions import Carrier, Unknown
from bgp_bridge.flow.chain import Step
from bgp_bridge.wire.action_tlvs import decode_tlvs, encode_tlvs
from bgp_bridge.wire.errors import Inexpressible, TreatAsWithdraw
from bgp_bridge.wire.profile import Fsv2Layout

WIDE_COMMUNITY = 1
"""The only other container type that has a definition. It holds no action."""

_HEADER = struct.Struct("!HBxH")
_CROSSES_AS = 0x01
_CROSSES_CONFEDERATION = 0x02
_STEP_HEADERS = {
    Fsv2Layout.IP_BASIC_00: struct.Struct("!II"),
    Fsv2Layout.DRAFT_2021: struct.Struct("!HH"),
}


class Container(NamedTuple):
    """One container, with its contents unread."""

    type: int
    flags: int
    contents: bytes

    @property
    def crosses_as(self) -> bool:
        """The T flag."""
        return bool(self.flags & _CROSSES_AS)

    def unknown_action(self) -> Unknown:
        """The container as an action that we cannot read."""
        return Unknown(Carrier.CONTAINER, self.type, self.contents)


def split_containers(attribute: bytes | None) -> Iterator[Container]:
    """The containers of an attribute. Raises TreatAsWithdraw."""
    data, position = attribute or b"", 0
    while position < len(data):
        start = position + _HEADER.size
        if start > len(data):
            raise TreatAsWithdraw("a community container's header is cut short")
        number, flags, length = _HEADER.unpack_from(data, position)
        position = start + length
        if position > len(data):
            raise TreatAsWithdraw("a community container runs past the end of its attribute")
        yield Container(number, flags, data[start:position])


def join_containers(containers: Iterable[Container]) -> bytes | None:
    """The attribute that holds these containers, or None for none. Raises Inexpressible."""
    parts = []
    for number, flags, contents in containers:
        if len(contents) > 0xFFFF:
            raise Inexpressible("a step of the action chain is longer than 65535 octets")
        parts.append(_HEADER.pack(number, flags, len(contents)) + contents)
    return b"".join(parts) or None


def encode_step(step: Step, layout: Fsv2Layout) -> bytes:
    """The action TLV of a step: order, dependency chain, sub-TLVs. Raises Inexpressible."""
    try:
        header = _STEP_HEADERS[layout].pack(step.order, step.dependency_chain)
    except struct.error:
        raise Inexpressible(
            f"step {step.order}: the 2021 layout has 16 bits for an order and a dependency chain"
        ) from None
    return header + encode_tlvs(step.actions, layout)


def decode_step(data: bytes, layout: Fsv2Layout) -> Step:
    """Read an action TLV. Raises TreatAsWithdraw."""
    header = _STEP_HEADERS[layout]
    if len(data) < header.size:
        raise TreatAsWithdraw("a step of the action chain is too short for its header")
    order, dependency_chain = header.unpack_from(data)
    return Step(order, decode_tlvs(data[header.size :], layout), dependency_chain)


def step_to_container(step: Step, number: int, layout: Fsv2Layout) -> Container:
    """The container, of type `number`, that carries a step. Raises Inexpressible."""
    flags = step.crosses_as * _CROSSES_AS | step.crosses_confederation * _CROSSES_CONFEDERATION
    return Container(number, flags, encode_step(step, layout))


def container_to_step(container: Container, layout: Fsv2Layout) -> Step:
    """The step in a container of actions. Raises TreatAsWithdraw."""
    return decode_step(container.contents, layout)._replace(
        crosses_as=container.crosses_as,
        crosses_confederation=bool(container.flags & _CROSSES_CONFEDERATION),
    )
