"""The limits on logins and on tenants, at full size."""

from collections import Counter
from contextlib import suppress

import paramiko
import pytest
from passlib.hash import sha512_crypt

from tests.soak.capped import host
from tests.support.accounts import PASSWORD, SHA256_HASH, user, users
from tests.support.node import flowspec, rule
from tests.support.subscriptions import periodic, request, selecting
from tests.support.tenants import chain, rule_names, tenant, tenants
from tests.support.toy_server import RefusedError, edit_config

pytestmark = pytest.mark.timeout(600)


def test_the_cost_of_a_password(lab):
    longest = "x" * 256
    costliest = sha512_crypt.using(rounds=1_000_000).hash(longest)
    with lab.within(seconds=3, megabytes=100):
        for rounds in (1_000_001, 999_999_999):
            edit = users(user("bob", costliest.replace("=1000000$", f"={rounds}$")))
            assert "1000000 rounds" in lab.client.refusal(edit_config(edit)).message
        for size in (257, 100_000):
            edit = users(user("bob", "$0$" + "x" * size))
            assert "longer than 256" in lab.client.refusal(edit_config(edit)).message
    with lab.within(seconds=20, megabytes=30):
        lab.client.edit(users(user("bob", costliest)))
        assert rule_names(lab.connect(user="bob", password=longest)) == ["standing"]
        with pytest.raises(paramiko.AuthenticationException):
            lab.connect(user="bob", password="x" * 30_000)


def test_guesses_from_one_address_keep_no_other_out(lab):
    with lab.within(seconds=20, megabytes=100):
        for number in range(600):
            lab.https("/restconf", f"ann:guess {number}", source="127.0.0.9")
        assert lab.https("/restconf").getresponse().status == 200
        assert rule_names(lab.connect()) == ["standing"]
    # The pauses double from half a second, so ten guesses take a minute and a half.
    assert 1 <= lab.node.log().count("wrong password") <= 10


def test_many_right_logins_at_once_from_one_address(lab):
    lab.client.edit(users(user("ann", sha512_crypt.using(rounds=1_000_000).hash(PASSWORD))))
    with lab.within(seconds=20, megabytes=100):
        links = [lab.https("/restconf") for _ in range(64)]
        assert [link.getresponse().status for link in links] == [200] * 64


def add_tenants(lab, count):
    """Tenant `tN` has the user `tN`."""
    names = [f"t{number}" for number in range(count)]
    entries = (tenant(name, user=name, prefix=f"10.{n}.0.0/16") for n, name in enumerate(names))
    lab.client.edit(users(*(user(name, SHA256_HASH) for name in names)) + tenants(*entries))
    return names


@pytest.mark.parametrize(
    "entry",
    [lambda n: rule(f"t0/{n}", host(n, "10.0.0.0")), lambda n: chain(f"t0/{n}")],
    ids=["rules", "chains"],
)
def test_what_a_tenant_holds(lab, entry):
    (name,) = add_tenants(lab, 1)
    client = lab.connect(user=name, password=PASSWORD)
    with lab.within(seconds=30, megabytes=400):
        client.edit(flowspec(*map(entry, range(100))))
        for count in (101, 60_000):
            refusal = client.refusal(edit_config(flowspec(*map(entry, range(100, count)))))
            assert "100" in refusal.message
            assert refusal.element.findtext("{*}error-app-tag") == "tenant-limit"
    assert len(client.config("running", flowspec())[0]) == 100


def test_the_sessions_of_tenants(lab):
    opened = Counter()
    with lab.within(seconds=30, megabytes=100):
        for name in add_tenants(lab, 8):
            for _ in range(30):
                with suppress(paramiko.ChannelException):
                    lab.connect(user=name, password=PASSWORD)
                    opened[name] += 1
        assert rule_names(lab.connect()) == ["standing"]
    assert list(opened.values()) == [16] * 6


def test_the_subscriptions_of_tenants(lab):
    subscribe = request("establish", selecting(flowspec("<rule/>")) + periodic(6000))
    made = Counter()
    with lab.within(seconds=20, megabytes=50):
        for name in add_tenants(lab, 8):
            client = lab.connect(user=name, password=PASSWORD)
            for _ in range(200):
                with suppress(RefusedError):
                    client.call(subscribe)
                    made[name] += 1
        lab.client.call(subscribe)
    assert list(made.values()) == [16] * 6
