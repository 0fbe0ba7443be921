"""Files as people save them give the clean file's result, or an error that names the place."""

import json

import pytest

from flowconf.client import Document, Refused
from tests.support.command import output, refusal
from tests.support.tools import ROOT

BASE = "urn:ietf:params:xml:ns:netconf:base:1.0"
XML = """<flowspec xmlns="urn:flowconf:flowspec">
  <rule>
    <name>café</name>
    <match><ipv4>
      <destination-prefix>203.0.113.7/32</destination-prefix>
      <protocol>tcp</protocol>
      <port>80</port>
    </ipv4></match>
    <actions><discard/></actions>
  </rule>
</flowspec>
"""
MATCH = {"ipv4": {"destination-prefix": "203.0.113.7/32", "protocol": ["tcp"], "port": ["80"]}}
RULE = {"name": "café", "match": MATCH, "actions": {"discard": [None]}}
JSON = json.dumps({"flowconf-flowspec:flowspec": {"rule": [RULE]}}, indent=2, ensure_ascii=False)
YAML = """flowspec:
  rule:
    - name: café
      match:
        ipv4:
          destination-prefix: 203.0.113.7/32
          protocol: tcp
          port: 80
      actions:
        discard: true
"""
# RFC 8955 section 4.2: the length, a /32 destination, protocol == 6, port == 80.
CLEAN = "café ipv4-flowspec 0c0120cb007107038106048150\n"


def encoded(content):
    return output("encode", "--family", "ipv4-flowspec", "-", stdin=content)


@pytest.mark.parametrize("text", [XML, JSON, YAML], ids=["xml", "json", "yaml"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_encodings_line_ends_and_case(text, encoding):
    assert encoded(text.replace("\n", "\r\n").replace("tcp", "TCP").encode(encoding)) == CLEAN


@pytest.mark.parametrize(
    "content",
    [
        f"<config>{XML}</config>",
        f'<data xmlns="{BASE}">{XML}</data>',
        f'<rpc-reply xmlns="{BASE}" message-id="1"><data>{XML}</data></rpc-reply>',
        f'<?xml version="1.0" encoding="ISO-8859-1"?>\n{XML}'.encode("latin-1"),
        f'<?xml version="1.0" encoding="UTF-16"?>\n{XML}'.encode("utf-16"),
        "<!-- Monday -->\n" + XML.replace("<port>80", "<port><!-- web -->80"),
        XML.replace("203.0.113.7/32", "\n  203.0.113.7/32\n  ").replace("tcp", "\n\ttcp\n"),
        f'{{"ietf-restconf:data": {JSON}}}',
        "// Monday\n" + JSON.replace('"tcp"', '/* web */ "tcp"'),
        "# Monday\n---\n" + YAML.replace("flowspec:", "flowconf-flowspec:flowspec:"),
        YAML.replace("port: 80", "port:\n            - 80 # web"),
    ],
)
def test_wrappers_comments_and_layout(content):
    assert encoded(content) == CLEAN


@pytest.mark.parametrize("text", [XML, JSON, YAML], ids=["xml", "json", "yaml"])
def test_a_fault_is_given_with_its_line(text, tmp_path):
    file = tmp_path / "rules"

    def place(word):
        return f"{file}:{text[: text.index(word)].count(chr(10)) + 1}: "

    file.write_text(text.replace("protocol", "protokol"))
    message = refusal("check", file)
    assert place("protocol") in message
    assert "did you mean 'protocol'?" in message

    file.write_text(text.replace("203.0.113.7/32", "203.0.113.7/24"))
    message = refusal("check", file)
    assert place("destination-prefix") in message
    assert "host bits" in message

    file.write_bytes(text.encode("latin-1"))
    message = refusal("check", file)
    assert place("café") in message
    assert "not valid UTF-8" in message


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (" \n", "empty"),
        (YAML.replace("port: 80", "port:"), "has no value"),
        (YAML.replace("port: 80", "port: []"), "has no value"),
        (YAML.replace("port: 80", "payload: []"), "has no value"),
        (JSON.replace('"80"', ""), "'port' has no value"),
        (JSON.replace('"discard"', '"interface-set": [], "discard"'), "has no value"),
        (YAML.replace("port: 80", "port: >=80"), "put quotes"),
        (YAML.replace("port: 80", "port: !=80"), "put quotes"),
        (YAML.replace("port: 80", "port: 80\n          port: 81"), "more than once"),
        (YAML.replace("    - name", "\t- name"), "tabs"),
        (XML.replace("<port>80</port>", "<port/>"), "port"),
        ("<!DOCTYPE a [<!ENTITY b 'c'>]>" + XML, "DOCTYPE"),
        (XML[:-9], ":11:"),
        (JSON.replace('"80"', '"80",'), ":14:"),
    ],
)
def test_nothing_is_guessed(content, cause):
    assert cause in refusal("check", "-", stdin=content)


def test_yaml_reads_every_scalar_as_text():
    tree = Document(YAML.replace("discard: true", "redirect-vrf: 64500:10")).tree()
    assert tree["flowconf-flowspec:flowspec"]["rule"]["café"]["actions"] == {
        "redirect-vrf": "64500:10"
    }


def test_a_missing_file(tmp_path):
    with pytest.raises(Refused, match=r"absent\.xml: cannot read it"):
        Document.read(tmp_path / "absent.xml")


@pytest.mark.parametrize("file", sorted((ROOT / "examples/rules").iterdir()), ids=lambda f: f.name)
def test_every_example_of_rules_passes_check(file):
    assert ": ok, " in output("check", file)
