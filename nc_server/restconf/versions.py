"""Entity tags, timestamps and preconditions (RFC 8040 sections 3.4.1 and 3.5, RFC 7232)."""

import hmac
import secrets
from dataclasses import dataclass
from datetime import UTC, datetime
from email.utils import format_datetime
from weakref import WeakKeyDictionary

from aiohttp import ETag, web

from nc_server.backend import Realm
from nc_server.data import Node, get_at
from nc_server.datastore.access import Client
from nc_server.datastore.running import Commit
from nc_server.datastore.service import Service
from nc_server.datastore.values import encode
from nc_server.restconf.errors import HttpError
from nc_server.restconf.media import Encoding
from nc_server.restconf.resources import Resource
from nc_server.schema import Kind


@dataclass(frozen=True, slots=True)
class Version:
    """The version of a resource that exists."""

    tag: str
    modified: datetime

    def headers(self, encoding: Encoding) -> dict[str, str]:
        """Return the headers of a representation."""
        modified = format_datetime(self.modified, usegmt=True)
        return {"ETag": f'"{self.tag}-{encoding.short}"', "Last-Modified": modified}

    def is_among(self, tags: tuple[ETag, ...], *encodings: Encoding) -> bool:
        """Tell whether a header names this version, in one of these encodings."""
        own = {"*", *(f"{self.tag}-{encoding.short}" for encoding in encodings)}
        return any(tag.value in own for tag in tags)


def _new_version() -> Version:
    return Version(secrets.token_hex(12), datetime.now(UTC).replace(microsecond=0))


class Versions:
    """Names the versions of running, and of what is in it. Tags do not outlive the process.

    A list entry, all that is in one, and a leaf have tags of their own, so that two clients who
    edit different entries do not disturb each other. The rest have the datastore's.
    """

    def __init__(self, service: Service) -> None:
        self._service = service
        # With a key, a tag does not let anybody test guesses at what is hidden from them.
        self._key = secrets.token_bytes(32)
        self._whole = (service.running.tree, _new_version())
        self._realms: WeakKeyDictionary[Realm, tuple[Node, Version]] = WeakKeyDictionary()

    def committed(self, commit: Commit) -> None:
        """Note the time of a commit."""
        self._of_datastore(None, commit.after)

    def _of_datastore(self, realm: Realm | None, running: Node) -> Version:
        """A realm's version tells nothing of commits outside it. It dates from its first use."""
        if realm is None:
            if running is not self._whole[0]:
                self._whole = (running, _new_version())
            return self._whole[1]
        known = self._realms.get(realm)
        version = known[1] if known and known[0] == running else _new_version()
        self._realms[realm] = (running, version)
        return version

    def of(self, client: Client, running: Node, resource: Resource) -> Version | None:
        """Return the version of a resource in a client's running, or None if it is not there.

        Runs paced.
        """
        latest = self._of_datastore(self._service.realm_of(client), running)
        if get_at(running, resource.anchor.path) is None:
            return None
        in_entry = any(not isinstance(step, str) for step in resource.path)
        if not in_entry and resource.node.kind is not Kind.LEAF:
            return latest
        content = encode(get_at(running, resource.path)).encode()
        return Version(hmac.digest(self._key, content, "sha256")[:12].hex(), latest.modified)


def check_preconditions(request: web.Request, version: Version | None) -> None:
    """Refuse a request whose conditions do not hold. A tag of either encoding will do."""
    holds = True
    if (tags := request.if_match) is not None:
        strong = tuple(tag for tag in tags if not tag.is_weak)
        holds = version is not None and version.is_among(strong, *Encoding)
    elif "If-Match" in request.headers:
        holds = False
    elif version is not None and request.if_unmodified_since is not None:
        holds = version.modified <= request.if_unmodified_since
    if version is not None and request.method not in ("GET", "HEAD"):
        holds = holds and not version.is_among(request.if_none_match or (), *Encoding)
    if not holds:
        raise HttpError(412, "operation-failed", "the resource is not as the request requires")


def is_unchanged(request: web.Request, version: Version, encoding: Encoding) -> bool:
    """Tell whether a client who reads already has this version."""
    if request.if_none_match is not None:
        return version.is_among(request.if_none_match, encoding)
    return request.if_modified_since is not None and version.modified <= request.if_modified_since
