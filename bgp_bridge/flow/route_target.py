"""Route targets: they name the VPN that a rule belongs to, or the VRF that it redirects to."""

import re
from enum import IntEnum
from ipaddress import IPv6Address
from typing import NamedTuple

from bgp_bridge.flow.rd import format_rd, parse_rd


class TargetForm(IntEnum):
    """What administers a route target. The first three values are the community's type octet."""

    AS2 = 0  # RFC 4360 section 3.1
    IPV4 = 1  # RFC 4360 section 3.2
    AS4 = 2  # RFC 5668
    IPV6 = 3  # RFC 5701


_OCTETS = {
    TargetForm.AS2: (2, 4),
    TargetForm.IPV4: (4, 2),
    TargetForm.AS4: (4, 2),
    TargetForm.IPV6: (16, 2),
}
_IPV6_TEXT = re.compile(r"\[([0-9a-fA-F:.]+)\]:([0-9]{1,5})")


class RouteTarget(NamedTuple):
    """An administrator (an AS number, or an address as an integer) and the number it assigned."""

    form: TargetForm
    administrator: int
    number: int

    @classmethod
    def parse(cls, text: str) -> "RouteTarget":
        """Read `[2001:db8::1]:100`, or the text of a route distinguisher. Raises ValueError."""
        try:
            if parts := _IPV6_TEXT.fullmatch(text):
                value = IPv6Address(parts[1]).packed + int(parts[2]).to_bytes(2)
                return cls.from_value(TargetForm.IPV6, value)
            rd = parse_rd(text)
            if int.from_bytes(rd[:2]) <= TargetForm.AS4:
                return cls.from_value(TargetForm(rd[1]), rd[2:])
        except (ValueError, OverflowError):
            pass
        raise ValueError(
            f"{text!r} is not a route target: write AS:number, IPv4-address:number or "
            "[IPv6-address]:number; the number is at most 65535, except after an AS below 65536"
        )

    @classmethod
    def from_value(cls, form: TargetForm, value: bytes) -> "RouteTarget":
        """Read the octets that follow the type of an extended community."""
        split = _OCTETS[form][0]
        return cls(form, int.from_bytes(value[:split]), int.from_bytes(value[split:]))

    @property
    def value(self) -> bytes:
        """The octets that follow the type of an extended community."""
        administrator, number = _OCTETS[self.form]
        return self.administrator.to_bytes(administrator) + self.number.to_bytes(number)

    def __str__(self) -> str:
        if self.form is TargetForm.IPV6:
            return f"[{IPv6Address(self.administrator)}]:{self.number}"
        return format_rd(self.form.to_bytes(2) + self.value)
