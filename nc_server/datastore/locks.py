"""The global lock of a datastore (RFC 6241 section 7.5)."""

from datetime import UTC, datetime

from nc_server.datastore.access import Client
from nc_server.errors import DataError


def lock_denied(message: str, holder: Client | None) -> DataError:
    """Make the refusal of a lock, which must name the session in the way, or 0."""
    session_id = 0 if holder is None or holder.gone else holder.session_id
    return DataError("lock-denied", message, info={"session-id": str(session_id)})


class Lock:
    """Who holds a datastore, and since when."""

    def __init__(self, datastore: str) -> None:
        self.holder: Client | None = None
        self.since = datetime.now(UTC)
        self._datastore = datastore

    def check_free(self) -> None:
        """Refuse a further lock, even to the holder."""
        if self.holder is not None:
            raise lock_denied(self._held(self.holder), self.holder)

    def check_write(self, client: Client | None) -> None:
        """Refuse a write by anybody but the holder."""
        if self.holder is not None and self.holder is not client:
            raise DataError("in-use", self._held(self.holder))

    def take(self, client: Client) -> None:
        """Lock."""
        self.check_free()
        self.holder, self.since = client, datetime.now(UTC)

    def give_up(self, client: Client) -> None:
        """Unlock."""
        if self.holder is None:
            raise DataError("operation-failed", f"{self._datastore} is not locked")
        if self.holder is not client:
            raise lock_denied(self._held(self.holder), self.holder)
        self.holder = None

    def _held(self, holder: Client) -> str:
        return f"{self._datastore} is locked by session {holder.session_id}"
