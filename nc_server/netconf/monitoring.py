"""The module ietf-netconf-monitoring (RFC 6022)."""

from collections import Counter
from collections.abc import Iterable

from nc_server.backend import StateProvider
from nc_server.data import Node, escape
from nc_server.datastore.leaves import present, timestamp
from nc_server.datastore.library import sources
from nc_server.datastore.locks import Lock
from nc_server.errors import DataError
from nc_server.netconf.endpoint import Endpoint
from nc_server.netconf.parameters import Parameters
from nc_server.netconf.session import Reply, Session
from nc_server.schema import Schema

_MODULE = "ietf-netconf-monitoring"
_YANG = f"{_MODULE}:yang"
_SESSION_COUNTERS = ("in-rpcs", "in-bad-rpcs", "out-rpc-errors", "out-notifications")
_SERVER_COUNTERS = ("in-bad-hellos", "in-sessions", "dropped-sessions", *_SESSION_COUNTERS)


def monitoring_providers(endpoint: Endpoint) -> dict[str, StateProvider]:
    """Return the provider of ``/netconf-state``."""
    service = endpoint.service
    schemas = _schemas(service.schema)

    def state() -> Node:
        locks = {"running": service.running_lock, "candidate": service.shared_candidate.lock}
        sessions = {n: _session(s) for n, s in endpoint.sessions.items() if s.end_reason is None}
        return {
            "capabilities": {"capability": tuple(endpoint.capabilities)},
            "datastores": {"datastore": {name: _datastore(name, locks[name]) for name in locks}},
            "schemas": {"schema": schemas},
            "sessions": {"session": sessions},
            "statistics": {
                "netconf-start-time": timestamp(endpoint.start_time),
                **_counters(endpoint.counters, _SERVER_COUNTERS),
            },
        }

    return {f"/{_MODULE}:netconf-state": state}


async def get_schema(session: Session, given: Parameters) -> Reply:
    """Return the text of a module."""
    schema = session.endpoint.service.schema
    name, version = given.value("identifier").strip(), (given.value("version") or "").strip()
    # Clients write the format with no prefix, or with one that they do not declare.
    form = given.element("format")
    if form is not None and (form.text or "").strip().rpartition(":")[2] != "yang":
        raise DataError("invalid-value", "schemas are served in the format yang only")
    source = next((source for source, _ in sources(schema) if source.name == name), None)
    if source is None or version not in ("", source.revision):
        raise DataError("invalid-value", f"there is no schema {name} {version}".rstrip())
    text = escape(source.file.read_text(encoding="utf-8"))
    return lambda write: write(f'<data xmlns="{schema.modules[_MODULE].namespace}">{text}</data>')


def _schemas(schema: Schema) -> dict[tuple[str, str, str], Node]:
    return {
        (source.name, source.revision or "", _YANG): {
            "identifier": source.name,
            "version": source.revision or "",
            "format": _YANG,
            "namespace": module.namespace,
            "location": ("NETCONF",),
        }
        for source, module in sources(schema)
    }


def _datastore(name: str, lock: Lock) -> Node:
    if lock.holder is None:
        return {"name": name}
    held = {"locked-by-session": lock.holder.session_id, "locked-time": timestamp(lock.since)}
    return {"name": name, "locks": {"global-lock": held}}


def _session(session: Session) -> Node:
    return present(
        {
            "session-id": session.client.session_id,
            "transport": f"{_MODULE}:netconf-ssh",
            "username": session.client.user,
            "source-host": session.client.host or None,
            "login-time": timestamp(session.login_time),
            **_counters(session.counters, _SESSION_COUNTERS),
        }
    )


def _counters(counters: Counter[str], names: Iterable[str]) -> Node:
    return {name: counters[name] % 2**32 for name in names}
