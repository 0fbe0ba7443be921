"""Connections to PostgreSQL, and its errors as those of a store."""

import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from urllib.parse import quote, urlencode

import psycopg
from psycopg import errors
from psycopg.conninfo import conninfo_to_dict, make_conninfo

from nc_server.datastore.store import StoreError, StoreFullError, damaged

ANSWER_SECONDS = 15.0
"""How long a statement may take. None does more than one batch of rows."""

# Each with the variable by which libpq lets an operator choose otherwise.
_DEFAULTS = {
    "application_name": ("flowconf", "PGAPPNAME"),
    "connect_timeout": ("3", "PGCONNECT_TIMEOUT"),
    "target_session_attrs": ("read-write", "PGTARGETSESSIONATTRS"),
    "keepalives_idle": ("5", ""),
    "keepalives_interval": ("1", ""),
    "tcp_user_timeout": ("5000", ""),
}


class Database:
    """The parameters of a ``postgresql://`` URL. No message quotes the URL."""

    def __init__(self, url: str) -> None:
        try:
            given = {name: str(value) for name, value in conninfo_to_dict(url).items()}
        except (psycopg.Error, UnicodeError):
            given = None
        # A bare @ or / in a password makes libpq take the rest of it for the host or the database.
        if (
            given is None
            or not url.startswith(("postgresql://", "postgres://"))
            or "@" in given.get("host", "")[1:] + given.get("dbname", "")
            or given.get("port", "").strip("0123456789,")
        ):
            raise StoreError(
                "the store is not a URL such as postgresql://USER@HOST:PORT/DATABASE, with the "
                "parameters of libpq; write @, / and % in a password as %40, %2F and %25"
            )
        self.name = _name({k: given[k] for k in ("user", "host", "port", "dbname") if k in given})
        defaults = {k: v for k, (v, variable) in _DEFAULTS.items() if variable not in os.environ}
        self.conninfo = make_conninfo("", **defaults | given | {"client_encoding": "UTF8"})

    def connect(self) -> "Connection":
        """Open a session whose commits are durable, whatever the server's default."""
        db = Connection.connect(self.conninfo, autocommit=True)
        try:
            db.execute(
                "SELECT set_config('synchronous_commit', 'on', false)"
                " WHERE current_setting('synchronous_commit') = 'off'"
            )
            db.execute(
                "SET search_path = flowconf; SET default_transaction_isolation = 'read committed'"
            )
            if db.info.parameter_status("server_encoding") != "UTF8":
                raise StoreError(f"the database of the store {self.name} must be encoded in UTF8")
        except BaseException:
            db.close()
            raise
        return db

    @contextmanager
    def reporting(self, verb: str) -> Iterator[None]:
        """Turn errors into StoreErrors."""
        try:
            yield
        except (errors.UndefinedTable, errors.InvalidSchemaName) as error:
            raise damaged(self.name, "a table is missing") from error
        except (errors.UndefinedColumn, errors.DataCorrupted, zlib.error, UnicodeError) as error:
            raise damaged(self.name, _first_line(error)) from error
        except psycopg.Error as error:
            kind = StoreFullError if isinstance(error, errors.DiskFull) else StoreError
            raise kind(f"cannot {verb} the store {self.name}: {_first_line(error)}") from error


class Connection(psycopg.Connection[tuple[Any, ...]]):
    """Gives up on a server that is silent, which TCP does not notice if only it is frozen."""

    def wait(self, gen: Any, interval: float = 0.1, timeout: float | None = None) -> Any:
        """Wait for an answer, but not for ever."""
        try:
            return super().wait(gen, interval, timeout or ANSWER_SECONDS)
        except psycopg.OperationalError as error:
            if error.sqlstate is None:
                self.close()
            raise

    def one(self, query: str, *values: object) -> tuple[Any, ...] | None:
        """Return the first row of a query."""
        return self.execute(query, values).fetchone()

    def value(self, query: str, *values: object) -> Any:
        """Return the first value of a query, or None."""
        return (self.one(query, *values) or (None,))[0]


def _name(parts: dict[str, str]) -> str:
    user = f"{quote(parts['user'])}@" if "user" in parts else ""
    path = quote(parts.get("dbname", ""))
    server: dict[str, str] = {name: parts[name] for name in ("host", "port") if name in parts}
    if any(mark in "".join(server.values()) for mark in "/,:@"):
        return f"postgresql://{user}/{path}?{urlencode(server, safe='/,:')}"
    return f"postgresql://{user}{':'.join(server.values())}/{path}"


def _first_line(error: Exception) -> str:
    return " ".join(str(error).partition("\n")[0].split())
