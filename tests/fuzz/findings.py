"""Inputs that the fuzzer found, cut down, with the harness whose assertions they broke."""

h = bytes.fromhex

FINDINGS = {
    "an unknown chain operation is not relayed into the other layout": (
        "attributes",
        h("00 40010100 400200 c02218 ff01 03 00 0012 00000000 00000000 0001 0006 001c00000000"),
    ),
}
