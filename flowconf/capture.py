"""Reading frames from pcap and pcapng files.

dpkt's own readers give every frame the link type of the first interface and drop its original
length, so only its record classes are used.
"""

import gzip
import struct
import zlib
from collections.abc import Iterator
from io import BufferedIOBase
from pathlib import Path
from typing import NamedTuple

from dpkt import UnpackError, pcap, pcapng

from bgp_bridge.flow.matcher import Link
from flowconf.errors import Refused

_LINKS = {
    1: Link.ETHERNET,
    12: Link.RAW_IP,
    101: Link.RAW_IP,
    113: Link.LINUX_COOKED,
    228: Link.RAW_IP,
    229: Link.RAW_IP,
    276: Link.LINUX_COOKED_V2,
}
_SECTION = pcapng.PCAPNG_BT_SHB.to_bytes(4)
_LARGEST_RECORD = 1 << 24

_Record = tuple[int, bytes, int]
"""The link type, the captured octets and the original length."""


class Frame(NamedTuple):
    """One captured frame. Its fields are the leaves of a `frame` in the `explain` RPC."""

    number: int
    """From 1, as Wireshark counts."""
    link: Link
    data: bytes
    length: int


def read_capture(path: Path) -> Iterator[Frame]:
    """Yield the frames of a file, which may be compressed with gzip. Raises Refused."""
    number = 0
    try:
        with path.open("rb") as file:
            stream = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
            for link, data, length in _records(stream):
                if link not in _LINKS:
                    raise ValueError(f"link type {link} is not Ethernet, raw IP or Linux cooked")
                number += 1
                yield Frame(number, _LINKS[link], data, max(length, len(data)))
    except (OSError, ValueError, EOFError, UnpackError, struct.error, zlib.error) as error:
        cause = getattr(error, "strerror", None) or str(error) or "the file is damaged"
        raise Refused(
            f"after frame {number}: {cause}" if number else cause, file=str(path)
        ) from None


def _records(stream: BufferedIOBase) -> Iterator[_Record]:
    magic = stream.read(4)
    if magic == _SECTION:
        return _pcapng_records(stream)
    if int.from_bytes(magic) in pcap.MAGIC_TO_PKT_HDR:
        return _pcap_records(stream, magic)
    raise ValueError("this is not a pcap or pcapng file")


def _exactly(stream: BufferedIOBase, size: int) -> bytes:
    if not 0 <= size <= _LARGEST_RECORD:
        raise ValueError("a record has an impossible length")
    data = stream.read(size)
    if len(data) < size:
        raise ValueError("the file ends in the middle of a record")
    return data


def _pcap_records(stream: BufferedIOBase, magic: bytes) -> Iterator[_Record]:
    file_header = pcap.FileHdr if magic.startswith(b"\xa1") else pcap.LEFileHdr
    link = file_header(magic + _exactly(stream, file_header.__hdr_len__ - 4)).linktype & 0xFFFF
    record_header = pcap.MAGIC_TO_PKT_HDR[int.from_bytes(magic)]
    while first := stream.read(1):
        header = record_header(first + _exactly(stream, record_header.__hdr_len__ - 1))
        yield link, _exactly(stream, header.caplen), header.len


def _pcapng_records(stream: BufferedIOBase) -> Iterator[_Record]:
    links: list[int] = []
    for order, kind, block in _pcapng_blocks(stream):
        little = order == "<"
        if kind == pcapng.PCAPNG_BT_SHB:
            links = []
        elif kind == pcapng.PCAPNG_BT_IDB:
            links.append(struct.unpack_from(f"{order}H", block, 8)[0])
        elif kind == pcapng.PCAPNG_BT_SPB:
            (length,) = struct.unpack_from(f"{order}I", block, 8)
            yield _link_of(links, 0), block[12:-4][:length], length
        elif kind == pcapng.PCAPNG_BT_EPB:
            record = (pcapng.EnhancedPacketBlockLE if little else pcapng.EnhancedPacketBlock)(block)
            yield _link_of(links, record.iface_id), record.pkt_data, record.pkt_len
        elif kind == pcapng.PCAPNG_BT_PB:
            record = (pcapng.PacketBlockLE if little else pcapng.PacketBlock)(block)
            yield _link_of(links, record.iface_id), record.pkt_data, record.pkt_len


def _link_of(links: list[int], interface: int) -> int:
    if interface >= len(links):
        raise ValueError(f"a frame belongs to interface {interface}, which is not described")
    return links[interface]


def _pcapng_blocks(stream: BufferedIOBase) -> Iterator[tuple[str, int, bytes]]:
    """Yield the byte order, type and octets of each block. The first four octets are gone."""
    order, start = ">", _SECTION
    while start:
        start += _exactly(stream, 12 - len(start))
        if start.startswith(_SECTION):
            order = ">" if int.from_bytes(start[8:]) == pcapng.BYTE_ORDER_MAGIC else "<"
        kind, length = struct.unpack_from(f"{order}II", start)
        yield order, kind, start + _exactly(stream, length - 12)
        start = stream.read(1)
