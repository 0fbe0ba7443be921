"""Gives an endpoint the standard operations, and the capabilities that announce them."""

from collections.abc import Iterator
from functools import partial

from nc_server.data import Element
from nc_server.netconf import monitoring, operations, retrieval
from nc_server.netconf.endpoint import Endpoint
from nc_server.netconf.messages import BASE_1_0, BASE_1_1
from nc_server.netconf.operations import ProtocolOperation
from nc_server.netconf.parameters import Parameters
from nc_server.netconf.session import Reply, Session
from nc_server.schema import Schema, SchemaNode

_OPERATIONS: dict[str, ProtocolOperation] = {
    "ietf-netconf:get": retrieval.get,
    "ietf-netconf:get-config": retrieval.get_config,
    "ietf-netconf:edit-config": operations.edit_config,
    "ietf-netconf:copy-config": operations.copy_config,
    "ietf-netconf:delete-config": operations.delete_config,
    "ietf-netconf:validate": operations.validate,
    "ietf-netconf:commit": operations.commit,
    "ietf-netconf:cancel-commit": operations.cancel_commit,
    "ietf-netconf:discard-changes": operations.discard_changes,
    "ietf-netconf:lock": operations.lock,
    "ietf-netconf:unlock": operations.unlock,
    "ietf-netconf:close-session": operations.close_session,
    "ietf-netconf:kill-session": operations.kill_session,
    "ietf-netconf-nmda:get-data": retrieval.get_data,
    "ietf-netconf-nmda:edit-data": operations.edit_data,
    "ietf-netconf-monitoring:get-schema": monitoring.get_schema,
}

# Version 1.0 of two capabilities is a subset of 1.1, and the only one that some clients look for.
_CAPABILITIES = (
    "writable-running:1.0",
    "candidate:1.0",
    "confirmed-commit:1.0",
    "confirmed-commit:1.1",
    "rollback-on-error:1.0",
    "validate:1.0",
    "validate:1.1",
    "xpath:1.0",
    "with-defaults:1.0?basic-mode=explicit&also-supported=report-all,report-all-tagged,trim",
    "with-operational-defaults:1.0",
    "yang-library:1.0?revision={revision}&module-set-id={content_id}",
    "yang-library:1.1?revision={revision}&content-id={content_id}",
)


def install(endpoint: Endpoint, content_id: str) -> None:
    """Register the operations, the capabilities and the monitoring state."""
    schema = endpoint.service.schema
    for member, operation in _OPERATIONS.items():
        node = schema.root.operations[member]
        endpoint.handlers[node.tag] = partial(_handle, operation, node)
    endpoint.capabilities += _capabilities(schema, content_id)
    endpoint.service.providers |= monitoring.monitoring_providers(endpoint)


async def _handle(
    operation: ProtocolOperation, node: SchemaNode, session: Session, element: Element
) -> Reply | None:
    given = Parameters(session.endpoint.service.schema, node.input or node, element)
    return await operation(session, given)


def _capabilities(schema: Schema, content_id: str) -> Iterator[str]:
    yield from (BASE_1_0, BASE_1_1)
    revision = schema.modules["ietf-yang-library"].revision
    for capability in _CAPABILITIES:
        name = capability.format(revision=revision, content_id=content_id)
        yield f"urn:ietf:params:netconf:capability:{name}"
    # RFC 6020 section 5.6.4. YANG 1.1 modules are listed too, for clients that read no library.
    for name, module in sorted(schema.modules.items()):
        if module.implemented or module.yang_version == "1":
            parameters = {
                "module": name,
                "revision": module.revision,
                "features": ",".join(module.features),
                "deviations": ",".join(module.deviations),
            }
            query = "&".join(f"{key}={value}" for key, value in parameters.items() if value)
            yield f"{module.namespace}?{query}"
