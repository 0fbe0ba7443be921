"""What a node says when another one takes the changes of their shared configuration."""

import re
from dataclasses import replace

from ncclient.operations import RPCError

from flowconf.client.requests import element
from flowconf.client.settings import Settings, is_inline_key
from flowconf.errors import Refused
from flowconf.locations import Address

_NAMESPACE = "urn:flowconf:redundancy"
_OF_ONE_SESSION = re.compile(r"\s*<(?:[\w.-]+:)?(?:commit|lock)[\s/>]")

CATCH_UP = element("catch-up", namespace=_NAMESPACE)
KEEP_OWN_SETTINGS = element("keep-own-settings", namespace=_NAMESPACE)


class NotWriter(Refused):
    """A refusal that the writer would not give. `writer` reaches it, if there is one."""

    def __init__(self, cause: str, writer: Settings | None) -> None:
        super().__init__(cause, tag="in-use")
        self.writer = writer


def not_writer(error: RPCError, settings: Settings) -> NotWriter | None:
    """Read such a refusal. The node that gave it is trusted, and so is the key that it names."""
    first = error.errlist[0] if error.errlist else error
    if (first.xml.findtext("{*}error-app-tag") or "").strip() != "not-writer":
        return None
    address, key = (
        first.xml.findtext(f"{{*}}error-info/{{{_NAMESPACE}}}writer/{{*}}{name}")
        for name in ("address", "host-key")
    )
    writer = None
    if address and key and is_inline_key(key):
        writer = replace(settings, address=Address.parse(address), host_key=key)
    return NotWriter(first.message.strip(), writer)


def stands_alone(request: str) -> bool:
    """Tell whether a request means the same in a new session with another node."""
    return not _OF_ONE_SESSION.match(request)
