"""A node's log: one line for each event, as key=value pairs or as JSON."""

import json
import logging
import re
from datetime import UTC, datetime
from enum import StrEnum

_BUILT_IN = {*vars(logging.makeLogRecord({})), "message", "asctime"}
_BARE = re.compile(r"[\w.:/@+\-\[\]]+", re.ASCII)
# These log every packet or channel at their own "info" and "debug" levels.
_TALKATIVE = ("asyncssh", "ncclient", "paramiko")


class LogFormat(StrEnum):
    """How a line is written."""

    TEXT = "text"
    JSON = "json"


class LogLevel(StrEnum):
    """The least important events that are written."""

    DEBUG = "debug"
    INFO = "info"
    WARNING = "warning"
    ERROR = "error"


class StructuredFormatter(logging.Formatter):
    """Writes a record, with the fields passed as `extra`, as one line of ASCII."""

    def __init__(self, style: LogFormat) -> None:
        super().__init__()
        self._as_json = style is LogFormat.JSON

    def format(self, record: logging.LogRecord) -> str:
        """Return the line. No value can end it, or pass for another field."""
        fields: dict[str, object] = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        for name, value in vars(record).items():
            if name not in _BUILT_IN and value is not None:
                fields.setdefault(name, value)
        if record.exc_info:
            fields["exception"] = self.formatException(record.exc_info)
        if self._as_json:
            return json.dumps(fields, default=str)
        return " ".join(f"{name}={_quoted(str(value))}" for name, value in fields.items())


def _quoted(text: str) -> str:
    return text if _BARE.fullmatch(text) else json.dumps(text)


def start_logging(style: LogFormat, level: LogLevel) -> None:
    """Send all logging, and Python's warnings, to standard error. No level hides a commit."""
    handler = logging.StreamHandler()
    handler.setFormatter(StructuredFormatter(style))
    logging.basicConfig(level=level.upper(), handlers=[handler], force=True)
    logging.captureWarnings(True)
    logging.getLogger("nc_server.audit").setLevel(logging.INFO)
    for name in _TALKATIVE:
        logging.getLogger(name).setLevel(max(logging.WARNING, logging.root.level))
