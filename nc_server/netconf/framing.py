"""The two message framings of RFC 6242 section 4. Takes bytes and returns bytes; no I/O."""

import re
from collections.abc import Iterator

END_OF_MESSAGE = b"]]>]]>"
END_OF_CHUNKS = b"\n##\n"

# ncclient is quadratic in the size of a chunk, and slow on many small ones.
CHUNK_SIZE = 32 * 1024

_MAX_CHUNK = 4294967295
_HEADER = re.compile(rb"\n#(#|[1-9][0-9]{0,9})\n")
_HEADER_START = re.compile(rb"(\n(#(#|[1-9][0-9]{0,9})?)?)?")
# Clients typed by hand end each message with a line break of their own.
_BLANKS = re.compile(rb"[ \t\r\n]*?(?=\n#|\n?\Z)")


class FramingError(Exception):
    """The peer broke the framing. The session must end (RFC 6242 section 4.2)."""


class Deframer:
    """Cuts a byte stream into pieces of messages, holding back only a few bytes.

    `chunked` may be switched on between two messages, even in the middle of `feed`.
    """

    def __init__(self) -> None:
        self.chunked = False
        self._data = b""
        self._at = 0
        self._chunk_left = 0
        self._in_message = False

    def feed(self, data: bytes) -> Iterator[bytes | None]:
        """Yield the next pieces of the current message, and None where a message ends."""
        self._data = self._data[self._at :] + data
        self._at = 0
        while (piece := self._next_chunked() if self.chunked else self._next_delimited()) != b"":
            yield piece

    def _take(self, end: int) -> bytes:
        piece = self._data[self._at : end]
        self._at += len(piece)
        return piece

    def _next_delimited(self) -> bytes | None:
        end = self._data.find(END_OF_MESSAGE, self._at)
        if end == self._at:
            self._at += len(END_OF_MESSAGE)
            return None
        if end < 0:
            end = max(self._at, len(self._data) - len(END_OF_MESSAGE) + 1)
        return self._take(end)

    def _next_chunked(self) -> bytes | None:
        if not self._chunk_left:
            size = self._header()
            if size is None:
                return b""
            if size == 0:
                return None
            self._chunk_left = size
        piece = self._take(self._at + self._chunk_left)
        self._chunk_left -= len(piece)
        return piece

    def _header(self) -> int | None:
        """Read a chunk's size: 0 for the end of the message, None if more input is needed."""
        if not self._in_message and (blanks := _BLANKS.match(self._data, self._at)):
            self._at = blanks.end()
        header = _HEADER.match(self._data, self._at)
        if header is None:
            if _HEADER_START.fullmatch(self._data, self._at):
                return None
            # After a chunk of the wrong size, what stands here may be part of a secret.
            raise FramingError("expected a chunk header; is the size of the last chunk right?")
        self._at = header.end()
        if header[1] == b"#":
            if not self._in_message:
                raise FramingError("a message needs at least one chunk")
            self._in_message = False
            return 0
        size = int(header[1])
        if size > _MAX_CHUNK:
            raise FramingError(f"the chunk size {size} is above {_MAX_CHUNK}")
        self._in_message = True
        return size


def frame(data: bytes, *, chunked: bool, last: bool = True) -> bytes:
    """Frame a part of a message, which must be whole UTF-8 characters.

    Chunks are at most twice `CHUNK_SIZE` long and are cut between characters, because ncclient
    decodes each one by itself.
    """
    if not chunked:
        return data + END_OF_MESSAGE if last else data
    parts = []
    start = 0
    while start < len(data):
        end = len(data) if len(data) - start <= 2 * CHUNK_SIZE else start + CHUNK_SIZE
        while end < len(data) and data[end] & 0xC0 == 0x80:
            end -= 1
        parts += [b"\n#%d\n" % (end - start), data[start:end]]
        start = end
    if last:
        parts.append(END_OF_CHUNKS)
    return b"".join(parts)
