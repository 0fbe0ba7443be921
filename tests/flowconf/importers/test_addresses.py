"""Lists of addresses."""

import pytest

from tests.support.command import refusal, run
from tests.support.importing import imported, problems

OPTIONS = ("--as", "source", "--discard")
BOTH = ["192.0.2.1/32", "2001:db8::/32"]


def sources(text, *options):
    matches = (rule["match"] for rule in imported(text, *OPTIONS, *options))
    return [header["source-prefix"] for match in matches for header in match.values()]


@pytest.mark.parametrize(
    "text",
    [
        "192.0.2.1\n2001:db8::/32",
        "# Seen today\r\n\r\n 192.0.2.1 # twice\r\n2001:DB8::/32\r\n192.0.2.1/32\r\n",
        "; A list\n192.0.2.1/32 ; SBL1\n2001:db8::/32 ; SBL2, again\n",
        'seen,ip,note\n12:30:00,192.0.2.1,"a, b\nc"\n12:31:00,"2001:db8::/32",\n,,\n',
        "sep=;\nAttackers, 21.12.2026;;\n\nIP;Mbit/s;Note\n192.0.2.1;1,5;x\n2001:db8::/32;2,5;y\n",
        'ip,reported in\n192.0.2.1,"case #1"\n2001:db8::/32,"case #2"\n',
        "ip\tnote\n192.0.2.1\ta\n2001:db8::/32\tb\n",
        "\ufeff192.0.2.1\r2001:db8::/32\r",
        "192.0.2.1\n2001:db8::/32\n".encode("utf-16"),
    ],
)
def test_lists_as_people_save_them(text):
    assert sources(text) == BOTH


def test_a_range_becomes_exactly_its_prefixes():
    assert sources("192.0.2.3 - 192.0.2.8") == ["192.0.2.3/32", "192.0.2.4/30", "192.0.2.8/32"]


def test_the_options_give_the_rest_of_each_rule():
    options = ("--as", "destination", "--protocol", "udp", "--rate", "5kpps", "--for", "1h")
    first, second = imported("192.0.2.1\n192.0.2.2\n", *options)
    assert first["name"] == "to-192.0.2.1/32-protocol-udp"
    assert first["match"] == {"ipv4": {"destination-prefix": "192.0.2.1/32", "protocol": ["udp"]}}
    assert first["actions"] == {"rate-limit": {"packets-per-second": "5000"}}
    assert first["expires-at"] == second["expires-at"]


def test_each_bad_line_is_reported():
    lines = ["192.0.2.300", "192.0.2.1", "10.0.0.1/8", "evil.example", "192.0.2.9-192.0.2.1"]
    lines += ["192.0.2.01", "2001:db8::1", "192.0.2.4 192.0.2.5"]
    found = problems("\n".join(lines), *OPTIONS, "--to", "203.0.113.7")
    assert list(found) == [1, 3, 4, 5, 6, 7, 8]
    assert "host bits" in found[3]
    assert "either IPv4 or IPv6" in found[7]


def test_a_heading_is_never_passed_over_in_silence():
    result = run("import", "-", *OPTIONS, stdin="evil.example\n192.0.2.1\n")
    assert (result.status, result.err) == (0, "flowconf: <stdin>:1: read as a heading\n")


def test_a_column_is_not_guessed():
    flows = "src,dst\n192.0.2.1,203.0.113.7\n"
    assert "columns 1 and 2" in problems(flows, *OPTIONS)[2]
    assert (
        sources(flows, "--column", "DST") == sources(flows, "--column", "2") == ["203.0.113.7/32"]
    )
    assert "did you mean 'src'" in problems(flows, *OPTIONS, "--column", "srcs")[2]
    assert "'port' would not be read" in problems("ip,port\n192.0.2.1,53\n", *OPTIONS)[2]
    assert "missing" in problems("ip,note\n192.0.2.1,a\n,b\n", *OPTIONS)[3]


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ("192.0.2.1,53\n", 1, "'53' would not be read"),
        ("# ip,protocol\n192.0.2.1,udp\n", 2, "'udp' would not be read"),
        ("ip,case #,port\n192.0.2.1,a,53\n", 2, "'53' would not be read"),
        ("ip ; port\n192.0.2.1 ; ntp\n", 2, "'port' would not be read"),
        ("192.0.2.1 ; 192.0.2.2\n", 1, "columns 1 and 2"),
        ("note;ip\na;192.0.2.1\n;192.0.2.2\n", 3, "a comment or a row"),
        ('192.0.2.1,"a\n192.0.2.2,b"\n', 2, "within the quotes that line 1 opens"),
    ],
)
def test_nothing_that_may_narrow_or_add_a_rule_is_dropped(text, line, cause):
    assert cause in problems(text, *OPTIONS)[line]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--discard"], "give --as"),
        (["--as", "source"], "say what to do"),
        ([*OPTIONS, "--from", "192.0.2.9"], "gives each rule its source"),
    ],
)
def test_neither_side_nor_action_has_a_default(options, cause):
    assert cause in refusal("import", "-", *options, stdin="192.0.2.1", status=2)
