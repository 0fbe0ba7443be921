"""Reading capture files that other programs wrote."""

import gzip
import subprocess
from pathlib import Path

import pytest
from scapy.utils import PcapWriter

from bgp_bridge.flow.matcher import Link
from flowconf.capture import Frame, read_capture
from flowconf.errors import Refused
from tests.support import packets as p
from tests.support.tools import require

ETHERNET, RAW = bytes(p.v4() / p.udp()), bytes(p.ip6() / p.udp())


def written(path, frames, linktype=1, **options):
    with PcapWriter(str(path), linktype=linktype, **options) as writer:
        writer.write_header(None)
        for frame in frames:
            writer.write_packet(frame, sec=0, usec=0)
    return path


def wireshark(tool, *arguments):
    folder = Path(require("tshark")).parent
    subprocess.run([folder / tool, *arguments], check=True, capture_output=True)


@pytest.mark.parametrize("options", [{}, {"endianness": ">"}, {"nano": True}, {"gz": True}])
def test_pcap(tmp_path, options):
    path = written(tmp_path / "a.pcap", [ETHERNET, ETHERNET], **options)
    assert list(read_capture(path)) == [Frame(n, Link.ETHERNET, ETHERNET, 42) for n in (1, 2)]


@pytest.mark.parametrize(
    ("linktype", "link"),
    [(101, Link.RAW_IP), (113, Link.LINUX_COOKED), (276, Link.LINUX_COOKED_V2)],
)
def test_link_types(tmp_path, linktype, link):
    assert next(read_capture(written(tmp_path / "a.pcap", [RAW], linktype))).link is link


@pytest.fixture
def merged(tmp_path):
    """A pcapng file with two interfaces of different link types, cut to 45 octets a frame."""
    sources = written(tmp_path / "a", [ETHERNET]), written(tmp_path / "b", [RAW], 101)
    wireshark("mergecap", "-a", "-s", "45", "-w", tmp_path / "merged.pcapng", *sources)
    return tmp_path / "merged.pcapng"


def test_pcapng_keeps_each_frames_link_type_and_length(merged):
    expected = [Frame(1, Link.ETHERNET, ETHERNET, 42), Frame(2, Link.RAW_IP, RAW[:45], 48)]
    assert list(read_capture(merged)) == expected
    merged.write_bytes(gzip.compress(merged.read_bytes() * 2))
    assert [frame.link for frame in read_capture(merged)] == [Link.ETHERNET, Link.RAW_IP] * 2


def test_a_damaged_file_raises_only_a_refusal(merged, tmp_path):
    refused = 0
    for whole in (merged.read_bytes(), (tmp_path / "a").read_bytes()):
        for position in range(len(whole)):
            for data in (whole[:position], whole[:position] + b"\xff" + whole[position + 1 :]):
                merged.write_bytes(data)
                try:
                    assert len(list(read_capture(merged))) <= 2
                except Refused:
                    refused += 1
    assert refused > 100


def test_refusals_name_the_file_and_the_cause(tmp_path):
    cut = written(tmp_path / "cut", [ETHERNET, ETHERNET])
    cut.write_bytes(cut.read_bytes()[:-1])
    (tmp_path / "text").write_text("hello")
    causes = {
        cut: "after frame 1: the file ends",
        tmp_path / "text": "not a pcap",
        tmp_path / "missing": "No such file",
        written(tmp_path / "wifi", [RAW], 105): "link type 105",
    }
    for path, cause in causes.items():
        with pytest.raises(Refused, match=f"{path.name}: .*{cause}"):
            list(read_capture(path))
