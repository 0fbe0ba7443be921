"""NETCONF framing. The first octet chooses the framing, and the second the size of the reads."""

from nc_server.netconf.framing import Deframer, FramingError


def seeds():
    yield b"\0\3<rpc/>]]>]]><a>]]</a>]]>]]>"
    yield b"\1\2\n#4\n<rpc\n#2\n/>\n##\n\n#1\na\n##\n"
    yield b"\1\7\n#4294967295\nabc"


def _messages(chunked, reads):
    deframer, messages, current = Deframer(), [], b""
    deframer.chunked = chunked
    try:
        for read in reads:
            for piece in deframer.feed(read):
                if piece is None:
                    messages.append(current)
                current = b"" if piece is None else current + piece
    except FramingError:
        return messages, False
    return messages, True


def feed(data):
    if len(data) < 2:
        return False
    chunked, size, stream = bool(data[0] & 1), data[1] + 1, data[2:]
    whole = _messages(chunked, [stream])
    assert _messages(chunked, [stream[n : n + size] for n in range(0, len(stream), size)]) == whole
    return whole[1]
