"""What the dashboard's page is told: order, search, paging, problems, and who sees what."""

from datetime import UTC, datetime, timedelta
from urllib.parse import urlencode

import pytest

from bgp_bridge.northbound.backend import Bridge
from flowconf.web.sight import sees_all_rules
from nc_server.datastore.access import Client
from tests.support.accounts import SHA256_HASH, deny, nacm, permit, user, users
from tests.support.node import FSV2, flowspec, join, leaves, neighbor, rule
from tests.support.tools import ROOT
from tests.support.toy_server import ToyServer
from tests.support.waiting import wait_for

RULES = flowspec(
    rule("wide", "203.0.113.0/24", description="Ticket ÄB-7"),
    rule("narrow", "203.0.113.7/32", match=leaves(protocol="udp", source_port=123)),
    rule("first", "198.51.100.0/24", "<accept/>", order=1),
    rule("other", "203.0.113.70/32"),
    rule("six", "2001:db8::/32", order=2000),
    rule("a-spare", "192.0.2.0/24", enabled="false"),
)


def ask(curl, name, **parameters):
    reply = curl.get(f"/dashboard/api/{name}?{urlencode(parameters)}")
    assert reply.status == 200, reply.text
    return reply.json


def names(curl, **parameters):
    return [row["name"] for row in ask(curl, "rules", **parameters)["rows"]]


def most_sessions(number):
    limits = leaves(max_sessions=number)
    return f'<server xmlns="urn:flowconf:server"><limits>{limits}</limits></server>'


def hiding(*paths):
    rules = nacm(*(deny(path=path) for path in paths), permit())
    return rules.replace("<nacm ", '<nacm xmlns:f="urn:flowconf:flowspec" ')


def test_rules_are_in_the_filter_tables_order_and_inactive_ones_last(site, curl):
    site.commit(RULES)
    rows = ask(curl, "rules")["rows"]
    in_table = [entry["path"][0]["rule"][0] for entry in site.filters()]
    assert in_table == ["first", "narrow", "other", "wide", "six"]
    assert [row["name"] for row in rows] == [*in_table, "a-spare"]
    assert [row["position"] for row in rows] == [1, 2, 3, 4, 5, None]
    assert rows[1]["match"] == "to 203.0.113.7/32 protocol udp source-port 123"
    assert names(curl, show="inactive") == ["a-spare"]


def test_search(site, curl):
    site.commit(RULES)
    for query, expected in {
        "NARR": ["narrow"],
        "äb-7": ["wide"],
        "udp 123": ["narrow"],
        "accept": ["first"],
        "203.0.113.7": ["narrow", "wide"],
        "203.0.113.128/25": ["wide"],
        "203.0.113.": ["narrow", "other", "wide"],
        "2001:DB8:0::1": ["six"],
        ".*": [],
    }.items():
        assert names(curl, q=query) == expected, query
    site.commit(flowspec(rule("narrow", "192.0.2.1/32")))
    assert names(curl, q="203.0.113.7") == ["wide"]


def test_a_rule_is_listed_as_inactive_once_it_expires(site, curl):
    soon = (datetime.now(UTC) + timedelta(seconds=2)).isoformat()
    site.commit(flowspec(rule("brief", "203.0.113.7/32", expires_at=soon)))
    wait_for(lambda: names(curl, show="inactive"), equals=["brief"])


def test_paging(site, curl):
    site.commit(flowspec(*(rule(f"r{n}", f"10.0.0.{n}/32") for n in range(60))))
    assert names(curl, offset=25) == [f"r{n}" for n in range(25, 50)]
    beyond = ask(curl, "rules", offset=999)
    assert (beyond["found"], beyond["offset"], len(beyond["rows"])) == (60, 50, 10)


@pytest.mark.parametrize("query", ["offset=-1", "offset=%C2%B2", "show=x", f"q={'a' * 201}"])
def test_bad_parameters(curl, query):
    assert curl.get(f"/dashboard/api/rules?{query}").refusal == (400, "invalid-value")


def test_a_rule_that_reaches_nobody_needs_attention(site, curl):
    site.commit(RULES)
    site.speak(neighbor("127.0.0.9", 65001))
    wait_for(lambda: len(names(curl, show="attention")), equals=5)
    assert "no neighbour has it" in ask(curl, "rules")["rows"][0]["problems"][0]["text"]
    assert ask(curl, "summary")["neighbors"] == {"all": 1, "established": 0}


def test_a_shadowed_rule_needs_attention(site, curl):
    site.commit(RULES)
    site.commit(flowspec(rule("late", "198.51.100.7/32")))
    wait_for(lambda: names(curl, show="attention"), equals=["late"])
    (problem,) = ask(curl, "rules", q="late")["rows"][0]["problems"]
    assert problem == {"level": "warning", "text": "shadowed by first"}


def test_a_user_with_the_default_rights_takes_the_quick_way(tmp_path):
    with ToyServer(tmp_path, Bridge()) as server:
        assert sees_all_rules(server.server.service, Client("bob"))


def test_received_filters_are_listed_and_found(site, edge, curl):
    site.commit(flowspec(rule("own", "203.0.113.0/24")))
    edge.commit(flowspec(rule("theirs", "203.0.113.7/32")))
    join(edge, site, FSV2)
    wait_for(lambda: names(curl), equals=[None, "own"])
    (row,) = ask(curl, "rules", q="127.0.0.3 discard")["rows"]
    assert (row["match"], row["sources"][0]["source"]) == ("to 203.0.113.7/32", "127.0.0.3")
    site.commit(hiding("/f:flowspec/f:filters/f:filter/f:path"))
    assert (names(curl, q="127.0.0.3"), names(curl, q="113.7")) == ([], [None])
    site.commit(hiding("/f:flowspec/f:filters"))
    assert names(curl) == ["own"]


def test_hidden_data_is_neither_shown_nor_found_nor_counted(site, curl, login):
    site.commit(RULES)
    assert names(curl, q="ticket") == ["wide"]
    site.commit(hiding("/f:flowspec/f:rule[f:name='first']", "/f:flowspec/f:rule/f:description"))
    assert names(curl, q="ticket") == []
    page = ask(curl, "rules")
    assert (page["found"], page["rows"][0]["name"], page["rows"][0]["position"]) == (5, "narrow", 1)
    assert "Ticket" not in str(page)
    assert ask(curl, "summary")["rules"] == {"all": 5, "active": 4}
    assert names(login("bob"), q="ticket") == ["wide"]
    site.commit(nacm(deny(rpc_name="get"), permit()))
    assert {curl.get(path).status for path in ("/dashboard/api/rules", "/metrics")} == {403}


def test_a_tenant_sees_only_its_own(site, login):
    site.session.edit_config((ROOT / "examples/tenants/acme.xml").read_text(), target="running")
    site.commit(RULES, users(user("acme-noc", SHA256_HASH)))
    site.speak(neighbor("127.0.0.9", 65001, description="upstream"))
    acme, data = login("acme-noc"), "/restconf/data/flowconf-flowspec:flowspec"
    entry = {
        "name": "acme/web",
        "expires-at": (datetime.now(UTC) + timedelta(hours=1)).isoformat(),
        "match": {"ipv4": {"destination-prefix": "203.0.113.80/32"}},
        "actions": {"discard": [None]},
    }
    assert acme("POST", data, {"flowconf-flowspec:rule": [entry]}).status == 201
    assert [(r["name"], r["position"]) for r in ask(acme, "rules")["rows"]] == [("acme/web", 1)]
    assert names(acme, q="ticket") == []
    summary = ask(acme, "summary")
    assert (summary["rules"]["all"], summary["neighbors"]["all"], summary["bgp"]) == (1, 0, {})
    assert ask(acme, "neighbors")["rows"] == []
    hits = ask(acme, "explain", destination="203.0.113.80")["hits"]
    assert [hit["rule"] for hit in hits] == ["acme/web"]
    assert "narrow" not in acme.get("/dashboard/api/explain?destination=203.0.113.7").text
    assert acme.get("/metrics").status == 403
    site.commit(most_sessions(8))
    with acme.stream("/streams/NETCONF/json"):
        assert (acme.get(data).status, login("bob").get(data).status) == (409, 200)
    wait_for(lambda: acme.get(data).status, equals=200)
    site.commit(most_sessions(64))
    tag = acme.get(data).headers["ETag"]
    site.commit(flowspec(rule("more", "192.0.2.9/32")))
    assert acme("PATCH", data, {"flowconf-flowspec:flowspec": {}}, if_match=tag).status == 204
    assert acme("DELETE", f"{data}/rule=acme%2Fweb").status == 204
    assert acme.get(data).headers["ETag"] != tag


def test_every_page_needs_the_login_and_takes_no_writes(login, curl):
    for path in ("/", "/dashboard/", "/dashboard/main.js", "/dashboard/api/rules", "/metrics"):
        assert login(None).get(path).status == 401
        assert curl("POST", path).status == 405


def test_a_neighbour_is_found_by_the_as_of_its_group(site, curl):
    group = f"<neighbor-group>{leaves(name='edges', peer_as=64999)}</neighbor-group>"
    site.speak(group, neighbor("127.0.0.8", 65001), neighbor("127.0.0.9", None, group="edges"))
    (row,) = ask(curl, "neighbors", q="64999")["rows"]
    assert (row["address"], row["peer-as"]) == ("127.0.0.9", 64999)


def test_the_list_of_neighbours_is_bounded(site, curl):
    site.speak(*(neighbor(f"127.1.{n // 250}.{n % 250 + 1}", 65001) for n in range(600)))
    page = ask(curl, "neighbors")
    assert (page["found"], len(page["rows"])) == (600, 200)
    assert ask(curl, "neighbors", q="a" * 200) == {"found": 0, "rows": []}
