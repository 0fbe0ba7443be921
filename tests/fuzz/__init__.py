"""Harnesses for our parsers: `make fuzz` runs them under atheris, and the tests run them briefly.

Each module has `seeds()` and `feed(data)`. A harness catches only the documented error.
"""

HARNESSES = ("framing", "messages", "nlri", "attributes", "expressions", "importers", "documents")
