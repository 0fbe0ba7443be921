"""The error identities of subscriptions, as RFC 8640 section 7 maps them to errors."""

from nc_server.errors import DataError

SN = "ietf-subscribed-notifications"
YP = "ietf-yang-push"

_IDENTITIES = {
    "dscp-unavailable": (SN, "invalid-value"),
    "encoding-unsupported": (SN, "invalid-value"),
    "filter-unsupported": (SN, "invalid-value"),
    "insufficient-resources": (SN, "resource-denied"),
    "no-such-subscription": (SN, "invalid-value"),
    "replay-unsupported": (SN, "operation-not-supported"),
    "datastore-not-subscribable": (YP, "invalid-value"),
    "no-such-subscription-resync": (YP, "invalid-value"),
    "on-change-unsupported": (YP, "operation-not-supported"),
    "on-change-sync-unsupported": (YP, "operation-not-supported"),
    "period-unsupported": (YP, "invalid-value"),
}


class Refusal(DataError):
    """An error that has an identity. `hints` are leaves of the RFCs' error-info structures."""

    def __init__(self, identity: str, message: str, hints: dict[str, str] | None = None) -> None:
        module, tag = _IDENTITIES[identity]
        super().__init__(tag, message, app_tag=f"{module}:{identity}")
        self.hints = hints


def bad_filter(cause: str) -> Refusal:
    """Refuse a filter."""
    return Refusal("filter-unsupported", cause, {"filter-failure-hint": cause})


def missing(name: str, message: str) -> DataError:
    """Refuse a request that lacks a parameter."""
    return DataError("missing-element", message, info={"bad-element": name})
