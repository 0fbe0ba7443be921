"""What a subscriber can cost the server."""

import pytest

from tests.support.subscriptions import (
    create,
    edits_of,
    name_of,
    on_change,
    periodic,
    request,
    selecting,
    wind,
)
from tests.support.toy_server import ToyBackend, ToyServer, box, texts, toy
from tests.support.waiting import wait_for

STREAM = "<stream>NETCONF</stream>"


def limit(name, value):
    return f'<server xmlns="urn:flowconf:server"><limits><{name}>{value}</{name}></limits></server>'


def toys(count, prefix="t"):
    return box("".join(toy(f"{prefix}{number}") for number in range(count)))


def test_the_number_of_subscriptions_is_limited(client, writer, establish):
    writer.edit(limit("max-subscriptions", 1))
    number = establish(STREAM)
    for operation in (create(), request("establish", STREAM)):
        error = writer.refusal(operation)
        assert (error.tag, "max-subscriptions" in error.message) == ("resource-denied", True)
    client.call(request("delete", f"<id>{number}</id>"))
    writer.call(create())


@pytest.mark.parametrize(
    ("operation", "last_words"),
    [
        (create(), ["subscription-dropped", "notificationComplete"]),
        *(
            (request("establish", terms), ["subscription-suspended", "subscription-terminated"])
            for terms in (
                STREAM,
                selecting("/toy:box") + on_change(),
                selecting("/toy:box") + periodic(10),
            )
        ),
    ],
    ids=["classic", "stream", "on-change", "periodic"],
)
def test_a_subscriber_that_stops_reading_is_told_and_dropped(
    server, client, writer, lint, operation, last_words
):
    writer.edit(limit("max-notification-backlog", 100_000))
    client.call(operation)
    session = server.server.endpoint.sessions[client.session_id]
    rounds = iter(range(200))

    def dropped():
        name = f"{next(rounds)}{'x' * 200_000}"
        writer.edit(box(toy(name)).replace("<box ", '<box nc:operation="replace" '))
        assert session.backlog < 1_000_000
        return not server.server.watched()

    wait_for(dropped)
    events = [client.notification()]
    while name_of(events[-1]) != last_words[-1]:
        events.append(client.notification())
    assert [name_of(event) for event in events[-2:]] == last_words
    assert texts(events[-2], "reason")[0].endswith(("unsupportable-volume", "backlog)"))
    assert lint(*events[-2:]) == ""
    client.call(operation)


def test_churn_under_dampening_counts_as_backlog(client, writer, establish):
    writer.edit(limit("max-notification-backlog", 4096))
    establish(selecting("/toy:box") + on_change(1_000_000))
    client.notification()
    writer.edit(toys(100))
    assert name_of(client.notification()) == "subscription-suspended"


def test_a_filter_that_grows_too_costly_ends_its_subscription(client, writer, establish):
    writer.edit(limit("max-xpath-steps", 1000))
    establish(selecting("/toy:box/toy[count(../toy) > 1]") + on_change())
    client.notification()
    writer.edit(toys(100))
    assert texts(client.notification(), "reason")[0].endswith("insufficient-resources")
    assert name_of(client.notification()) == "subscription-terminated"


class CountingBackend(ToyBackend):
    reads = 0

    def state(self):
        def status(name):
            self.reads += 1
            return {"wound": self.wound.get(name, 0)}

        return {"/toy:box/toy/status": status}


def test_on_change_reads_only_what_changed(tmp_path):
    with ToyServer(tmp_path, CountingBackend()) as server:
        writer, client = server.raw(), server.raw()
        client.call(request("establish", selecting("/toy:box/toy/status") + on_change()))
        client.notification()
        writer.edit(toys(10_000))
        assert len(edits_of(client.notification())) == 10_000
        assert server.backend.reads <= 30_000
        server.backend.reads = 0
        writer.call(wind("t77"))
        assert edits_of(client.notification()) == [("replace", "/toy:box/toy=t77/status/wound")]
        writer.edit(toys(1, "new"))
        assert edits_of(client.notification()) == [("create", "/toy:box/toy=new0")]
        assert server.backend.reads <= 6
