"""How every store guards its rows and compresses its undo texts."""

import zlib
from collections.abc import Iterable

from nc_server.datastore.store import Row, damaged


def checksum(place: str, key: str, value: str | None) -> int:
    """Return the CRC-32 of a row."""
    return zlib.crc32(f"{place}\n{key}\n{value}".encode())


def verified(store: str, found: Iterable[tuple[str, str, str | None, int]]) -> list[Row]:
    """Return rows that were read with their checksums, or refuse the store of this name."""
    rows = []
    for place, key, value, expected in found:
        if checksum(place, key, value) != expected:
            raise damaged(store, f"the entry {key} of {place} fails its checksum")
        rows.append(Row(place, key, value))
    return rows


def pack(text: str | None) -> bytes | None:
    """Compress a text."""
    return None if text is None else zlib.compress(text.encode(), 1)


def unpack(data: bytes) -> str:
    """Return the text that `pack` was given. Raises zlib.error."""
    return zlib.decompress(data).decode()
