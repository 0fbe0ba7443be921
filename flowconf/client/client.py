"""The client for the jobs of every day: rules, files, status and history."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from math import ceil
from os import PathLike, fspath

from flowconf import model
from flowconf.client import requests, waiting
from flowconf.client.fleet import EdgeNode
from flowconf.client.requests import element, leaf
from flowconf.client.rule import Rule
from flowconf.client.session import Session
from flowconf.client.values import Change, Commit, Filter, Json, Neighbor, Preview, RuleStatus
from flowconf.documents import Document
from flowconf.errors import Refused
from flowconf.model import BGP, FLOWSPEC, SERVER
from nc_server.errors import Path


class Client(Session):
    """A connection to a node. Each change is one commit: it happens whole, or raises `Refused`."""

    def add_rule(self, *rules: Rule, replace: bool = False, comment: str | None = None) -> None:
        """Commit rules. A name that is taken is refused, unless `replace` is set."""
        node, entries = model.schema().find((FLOWSPEC, "rule")), []
        operation = f' nc:operation="{"replace" if replace else "create"}"'
        for rule in rules:
            body = requests.from_json(rule.to_json(), node, _rule_path(rule.name))
            namespace = node.module.namespace
            entries.append(element("rule", body, namespace=namespace, attributes=operation))
        self._edit(requests.at((FLOWSPEC,), *entries), comment)

    def add_rule_for(self, rule: Rule, duration: timedelta) -> datetime:
        """Add a rule that the node ends by its own clock, or extend it. Returns when it ends."""
        arguments = rule.to_json() | {"duration": ceil(duration.total_seconds())}
        return datetime.fromisoformat(
            self.call("flowconf-flowspec:add-rule", arguments)["expires-at"]
        )

    def delete_rule(
        self, *names: str, missing_ok: bool = False, comment: str | None = None
    ) -> None:
        """Delete rules. If one is not there none is deleted, unless `missing_ok` is set."""
        namespace = model.schema().find((FLOWSPEC,)).module.namespace
        operation = f' nc:operation="{"remove" if missing_ok else "delete"}"'
        entries = (
            element(
                "rule", leaf("name", name, namespace), namespace=namespace, attributes=operation
            )
            for name in dict.fromkeys(names)
        )
        self._edit(requests.at((FLOWSPEC,), *entries), comment)

    def _edit(self, xml: str, comment: str | None) -> None:
        self.send(requests.edit_config("running", element("config", xml), comment))

    def rules(self, *names: str) -> list[RuleStatus]:
        """Return the node's own rules with their status: all, or those of these that exist."""
        paths = [_rule_path(name) for name in names] or [(FLOWSPEC, "rule")]
        entries = self.get(*paths).get(FLOWSPEC, {}).get("rule", [])
        return [RuleStatus.from_json(entry) for entry in entries]

    def rule_names(self) -> list[str]:
        """Return the names of the node's own rules."""
        found = self.get((FLOWSPEC, "rule", "name"), config=True).get(FLOWSPEC, {})
        return [entry["name"] for entry in found.get("rule", [])]

    def filters(self) -> list[Filter]:
        """Return every rule that the node holds, its own and received, in match order."""
        table = self.get((FLOWSPEC, "filters")).get(FLOWSPEC, {}).get("filters", {})
        return [Filter.from_json(entry) for entry in table.get("filter", [])]

    def neighbors(self) -> list[Neighbor]:
        """Return the BGP neighbours with their state, those accepted by prefix too."""
        lists = ("neighbor", "dynamic-neighbor")
        bgp = self.get(*((BGP, name) for name in lists)).get(BGP, {})
        return [Neighbor.from_json(entry) for name in lists for entry in bgp.get(name, [])]

    def nodes(self) -> list[EdgeNode]:
        """Return the edge nodes that a controller follows."""
        return waiting.edge_nodes(self)

    def wait_installed(self, *names: str, timeout: float = waiting.DEFAULT_TIMEOUT) -> list[str]:
        """Wait until every edge node has the active ones of these rules, and return their names.

        The others must be gone from every node. Raises `NotInstalled`.
        """
        return waiting.wait_installed(self, names, timeout)

    def apply(
        self,
        file: Document | str | PathLike[str],
        *,
        replace: bool = False,
        confirm_within: timedelta | None = None,
        comment: str | None = None,
    ) -> None:
        """Commit a file.

        A rule or an action chain that the file states in full becomes exactly that; the rest is
        merged. With `replace`, so does each top-level node in the file. With `confirm_within`,
        the node rolls the commit back after that time unless `confirm` is called.
        """
        document = _document(file)
        if confirm_within is None:
            config = requests.config_of(document, replace)
            with document.locating():
                self.send(requests.edit_config("running", config, comment))
            return
        trial = (
            element("confirmed"),
            leaf("confirm-timeout", ceil(confirm_within.total_seconds())),
            leaf("persist", self._token),
        )
        with self._staged(document, replace):
            self.send(element("commit", *trial, requests.comment(comment)))

    def preview(self, file: Document | str | PathLike[str], *, replace: bool = False) -> Preview:
        """Make every check of `apply`, and return what it would change and send."""
        with self._staged(_document(file), replace):
            changes = _changes(self.call("flowconf-server:compare"))
            return Preview(changes, self.call("flowconf-flowspec:preview").get("neighbor", []))

    @contextmanager
    def _staged(self, document: Document, replace: bool) -> Iterator[None]:
        config = requests.config_of(document, replace)
        with self.candidate(), document.locating():
            self.send(requests.edit_config("candidate", config))
            yield

    @property
    def _token(self) -> str:
        """The `persist` of a confirmed commit, which the same user must know from anywhere."""
        return f"flowconf:{self.settings.user}"

    def confirm(self) -> None:
        """Keep this user's commit that was made with `confirm_within`."""
        self._check_pending()
        # The lock is refused if the candidate has changes, which this commit would take along.
        with self.candidate():
            self.send(element("commit", leaf("persist-id", self._token)))

    def cancel(self) -> None:
        """Roll this user's unconfirmed commit back now."""
        self._check_pending()
        self.send(element("cancel-commit", leaf("persist-id", self._token)))

    def _check_pending(self) -> None:
        if "pending-commit" not in self.get((SERVER, "pending-commit")).get(SERVER, {}):
            cause = "no commit waits for confirmation; if its time ran out, it was rolled back"
            raise Refused(cause, tag="operation-failed")

    def history(self) -> list[Commit]:
        """Return the commits that the node keeps, oldest first."""
        history = self.get((SERVER, "history", "commit")).get(SERVER, {}).get("history", {})
        return [Commit.from_json(entry) for entry in history.get("commit", [])]

    def changes(self, number: int | None = None) -> list[Change]:
        """Return what a commit changed; by default, the latest."""
        return _changes(self.call("flowconf-server:get-commit", {"number": _text(number)}))

    def compare(self, number: int) -> list[Change]:
        """Return what rolling back to a commit would change."""
        return _changes(self.call("flowconf-server:compare", {"number": str(number)}))

    def rollback(self, number: int | None = None, *, comment: str | None = None) -> list[str]:
        """Go back to what a commit left; by default, undo the latest.

        Returns the paths of secrets that could not be brought back, as the history holds none.
        """
        arguments = {"number": _text(number), "comment": comment}
        return list(self.call("flowconf-server:rollback", arguments).get("missing-secret", []))


def _rule_path(name: str) -> Path:
    return FLOWSPEC, ("rule", name)


def _document(file: Document | str | PathLike[str]) -> Document:
    return file if isinstance(file, Document) else Document.read(fspath(file))


def _text(number: int | None) -> str | None:
    return None if number is None else str(number)


def _changes(output: Json) -> list[Change]:
    return [Change.from_json(entry) for entry in output.get("change", [])]
