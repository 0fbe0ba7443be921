"""The dashboard in Chromium."""

import socket
from select import select
from urllib.parse import quote
from xml.sax.saxutils import escape

import pytest

from tests.support.accounts import PASSWORD, deny, nacm, permit
from tests.support.browser import chromium
from tests.support.curl import restconf
from tests.support.fleet import fleet, followed
from tests.support.node import FSV2, flowspec, join, leaves, rule
from tests.support.waiting import wait_for

MARKUP = '<img src=x onerror="document.title=1"></td><script>alert(1)</script>'


class Page:
    def __init__(self, driver, port):
        self.driver, self.port = driver, port

    def open(self, view=""):
        self.driver.get(f"https://ann:{quote(PASSWORD)}@127.0.0.1:{self.port}/dashboard/#{view}")

    def texts(self, selector):
        script = "return [...document.querySelectorAll(arguments[0])].map(e => e.textContent)"
        return self.driver.execute_script(script, selector)

    def shows(self, selector, *expected):
        wait_for(lambda: self.texts(selector), equals=list(expected))

    def says(self, selector, words):
        wait_for(lambda: words in (text := " ".join(self.texts(selector))) or text, equals=True)

    def __getitem__(self, selector):
        return self.driver.find_element("css selector", selector)

    def complaints(self):
        """What the console says, apart from requests that a test made fail."""
        return [line for line in self.driver.get_log("browser") if line["source"] != "network"]


@pytest.fixture(scope="module")
def driver():
    with chromium() as driver:
        yield driver


@pytest.fixture
def page(driver, site):
    page = Page(driver, site.https_port)
    yield page
    driver.get("about:blank")
    assert page.complaints() == []


def test_paging_search_and_live_changes(site, page):
    site.commit(flowspec(*(rule(f"r{n}", f"10.0.0.{n}/32") for n in range(60))))
    page.open()
    page.shows("#range", "1\N{EN DASH}25 of 60")
    page["#next"].click()
    page.shows(".opener", *(f"r{n}" for n in range(25, 50)))
    page["#search"].send_keys("10.0.0.7")
    page.shows(".opener", "r7")
    page[".opener"].click()
    page.says(".details", "no data plane")
    site.commit(flowspec(rule("net", "10.0.0.0/24", order=1)))
    page.shows(".opener", "net", "r7")
    script = "return performance.getEntriesByType('resource').map(e => new URL(e.name).host)"
    assert set(page.driver.execute_script(script)) == {f"127.0.0.1:{site.https_port}"}


def test_the_grid_and_the_neighbours_and_text_stays_text(site, edge, page):
    description = escape(MARKUP)
    site.commit(flowspec(rule("flood", "203.0.113.7/32", description=description)))
    site.commit(fleet(followed("edge-1", edge)))
    join(edge, site, listener_extra=leaves(description=description))
    page.open()
    page.says(".rule", MARKUP)
    page["a[href='#installation']"].click()
    page.shows(".grid .badge", "not-enforced")
    page.says(".grid td:last-child", "edge-1: this node has no data plane")
    page["nav a[href='#neighbors']"].click()
    page.shows(".neighbors .badge", "established")
    page.says(".neighbors", MARKUP)
    page.open(f"rules?q={quote(MARKUP)}")
    page.shows(".opener", "flood")
    assert page.texts("body img:not([src='icon.svg']), body script") == []


def test_what_is_hidden_is_not_shown_as_a_fault(site, edge, page):
    site.commit(flowspec(rule("own", "203.0.113.0/24")), fleet(followed("edge-1", edge)))
    edge.commit(flowspec(rule("theirs", "203.0.113.7/32")))
    join(edge, site, FSV2)
    page.open()
    page.shows(".rule td:nth-child(5)", "valid", "sent to 1 of 1")
    page.says("#tiles", "Neighbours1 of 1establishedNodes1 of 1")
    hidden = ("f:flowspec/f:filters/f:filter/f:path", "f:flowspec/f:rule/f:status")
    hidden += ("b:bgp/b:neighbor/b:state", "n:fleet/n:node/n:state")
    names = (
        'xmlns:f="urn:flowconf:flowspec" xmlns:b="urn:flowconf:bgp" xmlns:n="urn:flowconf:fleet"'
    )
    rules = nacm(*(deny("read", path=f"/{path}") for path in hidden), permit())
    site.commit(rules.replace("<nacm ", f"<nacm {names} "))
    page.shows(".rule td:nth-child(5)", "valid", "")
    page.shows(".tile h2", "Active rules", "Need attention", "Matched traffic")
    page.open("installation")
    page.shows(".grid th", "Rule", "edge-1", "Why not")


def test_the_policy_stops_markup_and_other_origins(page):
    page.open()
    page.says("#view", "There are no rules")
    script = "try { document.body.innerHTML = '<b>' } catch (error) { return error.name }"
    assert page.driver.execute_script(script) == "TypeError"
    with socket.create_server(("127.0.0.1", 0)) as other:
        url = "https://{}:{}/".format(*other.getsockname())
        page.driver.execute_script("fetch(arguments[0]).catch(() => {})", url)
        wait_for(lambda: any("connect-src" in line["message"] for line in page.complaints()))
        assert select([other], [], [], 0)[0] == []


def test_a_packet_is_explained(site, page):
    udp = leaves(protocol="udp", source_port=123)
    site.commit(flowspec(rule("ntp", "203.0.113.7/32", match=udp)))
    page.open("explain")
    page.says("#view", "Describe a packet")
    page["[name=destination]"].send_keys("203.0.113.7\n")
    page.shows(".hits .badge", "possible")
    page["[name=protocol]"].send_keys("udp")
    page["[name=more]"].send_keys("source-port=123\n")
    page.shows(".verdict strong, .hits a", "discard", "ntp")
    page["[name=more]"].send_keys(" tll=1\n")
    page.says("#view .alert", "did you mean 'ttl'")


def sdwan_edge(number, *addresses):
    ports = (f"<port>{leaves(id=n, local_address=a)}</port>" for n, a in enumerate(addresses, 1))
    own = leaves(node_id=f"10.255.0.{number}", color=10)
    ipsec = "<ipsec><sa-id>20</sa-id></ipsec>"
    return f'<sdwan xmlns="urn:flowconf:sdwan"><edge>{own}{ipsec}{"".join(ports)}</edge></sdwan>'


def test_the_topology_is_drawn(site, edge, page):
    join(edge, site, ("ipv4-sdwan", "ipv6-sdwan"))
    site.commit(sdwan_edge(1, "198.51.100.1", "2001:db8::1"))
    edge.commit(sdwan_edge(2, "198.51.100.2"))
    page.open("sdwan")
    page.shows(".box .name", "This node, 10.255.0.1", "10.255.0.2")
    assert (len(page.texts(".link.eligible")), len(page.texts(".link.ineligible"))) == (1, 1)
    page.shows(".tunnels .badge", "ineligible")


def test_old_figures_do_not_pass_for_live_ones(site, page):
    page.open()
    page.says("#pulse", "Live")
    site.commit(restconf(None, "<address>127.0.0.2</address>"))
    page.says("#lost", "The node does not answer. What you see is from")
    page.shows("#pulse", "Not live")
