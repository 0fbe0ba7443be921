"""The two encodings, and the choice between them (RFC 8040 section 5.2)."""

from collections.abc import Sequence
from enum import Enum

from aiohttp import web

NAMESPACE = "urn:ietf:params:xml:ns:yang:ietf-restconf"


class Encoding(Enum):
    """An encoding; its value is its media type."""

    JSON = "application/yang-data+json"
    XML = "application/yang-data+xml"

    @property
    def short(self) -> str:
        """The name by which streams and entity tags tell the encodings apart."""
        return self.name.lower()

    @property
    def media_types(self) -> tuple[str, str]:
        """Its own media type, and the plain one that general tools use."""
        return self.value, f"application/{self.short}"


def request_encoding(request: web.Request) -> Encoding | None:
    """Return the encoding that ``Content-Type`` names."""
    return next((each for each in Encoding if request.content_type in each.media_types), None)


def reply_encoding(request: web.Request) -> Encoding | None:
    """Return the best encoding by ``Accept``, then that of the request, then JSON."""
    given = request_encoding(request)
    best = max(Encoding, key=lambda each: (quality(request, each.media_types), each is given))
    return best if quality(request, best.media_types) > 0 else None


def quality(request: web.Request, media_types: Sequence[str]) -> float:
    """Return how much a client wants a media type. The most specific range decides."""
    header = ",".join(request.headers.getall("Accept", ())).strip() or "*/*"
    weights = {}
    for item in header.lower().replace(" ", "").split(","):
        media_range, *parameters = item.split(";")
        text = next((each[2:] for each in parameters if each.startswith("q=")), "1")
        try:
            weights[media_range] = float(text)
        except ValueError:
            continue
    ranges = (*media_types, f"{media_types[0].partition('/')[0]}/*", "*/*")
    return next((weights[each] for each in ranges if each in weights), 0.0)
