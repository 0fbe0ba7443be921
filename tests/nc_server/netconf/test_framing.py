import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nc_server.netconf.framing import Deframer, FramingError, frame


def messages(stream, *, chunked, step):
    deframer, done, current = Deframer(), [], b""
    deframer.chunked = chunked
    for start in range(0, len(stream), step):
        for piece in deframer.feed(stream[start : start + step]):
            if piece is None:
                done.append(current)
            current = b"" if piece is None else current + piece
    return done


@pytest.mark.parametrize("step", [1, 2, 5, 1000])
@pytest.mark.parametrize(
    ("chunked", "stream", "expected"),
    [
        (False, b"<a/>]]>]]><b>]]>]</b>]]]>]]><c", [b"<a/>", b"<b>]]>]</b>]"]),
        (True, b"\n#4\n<rpc\n#2\n/>\n##\n\n#4\n\n##\n\n##\n\n#9\nab", [b"<rpc/>", b"\n##\n"]),
        (True, b"\r\n\n\n#1\na\n##\n \n\n#1\nb\n##\n\n", [b"a", b"b"]),
    ],
)
def test_messages_are_found_however_the_bytes_arrive(chunked, stream, expected, step):
    assert messages(stream, chunked=chunked, step=step) == expected


@pytest.mark.parametrize("step", [1, 1000])
@pytest.mark.parametrize(
    "stream",
    [
        b"<rpc/>]]>]]>",
        b"#1\na\n##\n",
        b"\n#0\n",
        b"\n#01\na",
        b"\n#-1\n",
        b"\n#4294967296\n",
        b"\n#11111111111",
        b"\n##\n",
        b"\n#1\nab\n##\n",
        b"\n#1\na\n\n##\n",
    ],
)
def test_bad_chunks_are_refused(stream, step):
    with pytest.raises(FramingError):
        messages(stream, chunked=True, step=step)


def test_framing_changes_between_a_hello_and_a_request_that_arrive_together():
    deframer = Deframer()
    pieces = deframer.feed(b"<hello/>]]>]]>\n#6\n<rpc/>\n##\n")
    assert [next(pieces), next(pieces)] == [b"<hello/>", None]
    deframer.chunked = True
    assert list(pieces) == [b"<rpc/>", None]


@settings(derandomize=True, max_examples=300, deadline=None)
@given(st.lists(st.sampled_from([b"\n", b"#", b"1", b"0", b"a", b" ", b"\n#1\n", b"\n##\n"])))
def test_the_verdict_on_garbage_does_not_depend_on_how_it_is_cut(parts):
    def verdict(step):
        try:
            return messages(b"".join(parts), chunked=True, step=step)
        except FramingError:
            return "refused"

    assert verdict(1) == verdict(10_000)


def test_frames():
    assert frame(b"<ok/>", chunked=False) == b"<ok/>]]>]]>"
    assert frame(b"<ok/>", chunked=True) == b"\n#5\n<ok/>\n##\n"
    assert frame(b"<ok", chunked=True, last=False) == b"\n#3\n<ok"
