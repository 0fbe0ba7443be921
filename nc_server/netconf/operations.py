"""The operations of RFC 6241 that change something, and ``<edit-data>`` (RFC 8526)."""

from collections.abc import Awaitable, Callable
from typing import TypeAlias

from nc_server.data import Edit, edit_from_xml, tree_from_xml
from nc_server.datastore.confirmed import Trial
from nc_server.datastore.reader import Datastore
from nc_server.datastore.service import Editor
from nc_server.errors import DataError
from nc_server.netconf.continuing import ContinuingEditor
from nc_server.netconf.parameters import Parameters
from nc_server.netconf.session import Reply, Session
from nc_server.pacing import run_paced

ProtocolOperation: TypeAlias = Callable[[Session, Parameters], Awaitable[Reply | None]]


async def _editor(session: Session, given: Parameters) -> Editor:
    """Read ``<config>`` before taking a turn at the datastore, so that no writer waits for it."""
    service = session.endpoint.service
    default = given.value("default-operation")
    edit = await run_paced(edit_from_xml, service.schema, given.required("config"), default)
    return service.editor(session.client, edit)


async def _replacer(session: Session, source: Parameters) -> Editor:
    """Read the source of a copy or a validation."""
    service = session.endpoint.service
    if "config" in source:
        tree = await run_paced(tree_from_xml, service.schema, source.required("config"))
        return service.editor(session.client, Edit(tree, "replace"))
    datastore = source.datastore()
    return lambda _: service.tree(session.client, datastore)


def _comment(given: Parameters) -> str:
    return given.value("comment") or ""


async def edit_config(session: Session, given: Parameters) -> None:
    """Edit a datastore. Unless told to continue on error, a refused edit changes nothing."""
    service, target = session.endpoint.service, given.inner("target").datastore()
    test_only, comment = given.value("test-option") == "test-only", _comment(given)
    editor: Editor
    if given.value("error-option") == "continue-on-error":
        editor = await run_paced(
            ContinuingEditor,
            service,
            session.client,
            given.required("config"),
            given.value("default-operation"),
            checked=test_only or target is Datastore.RUNNING,
        )
    else:
        editor = await _editor(session, given)
    if test_only:
        await service.validate(session.client, target, editor)
    else:
        await service.edit(session.client, target, editor, comment)
    if isinstance(editor, ContinuingEditor) and editor.errors:
        raise ExceptionGroup("parts of the edit were refused", editor.errors)


async def edit_data(session: Session, given: Parameters) -> None:
    """Edit a datastore named by its identity."""
    target, comment = given.datastore(), _comment(given)
    editor = await _editor(session, given)
    await session.endpoint.service.edit(session.client, target, editor, comment)


async def copy_config(session: Session, given: Parameters) -> None:
    """Replace a datastore with another, or with a whole configuration."""
    target, source = given.inner("target").datastore(), given.inner("source")
    if "config" not in source and source.datastore() is target:
        raise DataError("invalid-value", "the source and the target are the same")
    editor = await _replacer(session, source)
    await session.endpoint.service.edit(session.client, target, editor, _comment(given))


async def delete_config(_session: Session, _given: Parameters) -> None:
    """Refuse: only startup and URLs can be deleted, and the server has neither."""
    raise DataError("operation-not-supported", "no datastore of this server can be deleted")


async def validate(session: Session, given: Parameters) -> None:
    """Make every check of a commit on a datastore, or on a whole configuration."""
    service, source = session.endpoint.service, given.inner("source")
    if "config" in source:
        await service.validate(session.client, Datastore.RUNNING, await _replacer(session, source))
    elif source.datastore() is Datastore.OPERATIONAL:
        raise DataError("invalid-value", "only a configuration datastore can be validated")
    else:
        await service.validate(session.client, source.datastore())


async def commit(session: Session, given: Parameters) -> None:
    """Commit the candidate."""
    trial = None
    if "confirmed" in given:
        # A follow-up that names no new token stays as persistent as it was.
        persist = given.value("persist" if "persist" in given else "persist-id")
        trial = Trial(given.value("confirm-timeout"), persist)
    elif "confirm-timeout" in given or "persist" in given:
        # Committing for good what the client meant to try out could lock it out.
        message = "confirm-timeout and persist have a meaning only with confirmed"
        raise DataError("missing-element", message, info={"bad-element": "confirmed"})
    service = session.endpoint.service
    await service.commit(session.client, _comment(given), trial, given.value("persist-id"))


async def cancel_commit(session: Session, given: Parameters) -> None:
    """Roll back a confirmed commit."""
    await session.endpoint.service.cancel_commit(session.client, given.value("persist-id"))


async def discard_changes(session: Session, _given: Parameters) -> None:
    """Make the candidate equal to running."""
    await session.endpoint.service.discard_changes(session.client)


async def lock(session: Session, given: Parameters) -> None:
    """Lock a datastore."""
    await session.endpoint.service.lock(session.client, given.inner("target").datastore())


async def unlock(session: Session, given: Parameters) -> None:
    """Unlock a datastore."""
    await session.endpoint.service.unlock(session.client, given.inner("target").datastore())


async def close_session(session: Session, _given: Parameters) -> None:
    """End the session after the reply, by which time its locks are free."""
    session.end_reason = "closed"
    await session.endpoint.service.release(session.client)


async def kill_session(session: Session, given: Parameters) -> None:
    """End another session."""
    number = given.value("session-id")
    victim = session.endpoint.sessions.get(number)
    if victim is session:
        raise DataError("invalid-value", "a session cannot kill itself; use close-session")
    if victim is None:
        raise DataError("invalid-value", f"there is no session {number}")
    await victim.end("killed", session.client.session_id)
