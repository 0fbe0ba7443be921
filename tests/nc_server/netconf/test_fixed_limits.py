"""The limits that cannot be configured: just below, just above and far above."""

import pytest

from tests.support.toy_server import RefusedError, box, edit_config, texts, toy

CONTINUE = "<error-option>continue-on-error</error-option>"


def attributes(count, name="a"):
    given = " ".join(f'{name}{number}="urn:{number}"' for number in range(count))
    return f"<get><filter><box {given}/></filter></get>"


def xpath(expression):
    return f'<get><filter type="xpath" select="{expression}"/></get>'


# A request of a size, the largest size that is served, and the refusal of a larger one.
LIMITS = {
    "attributes": (attributes, 256, "more than 256 attributes"),
    "namespaces": (lambda count: attributes(count, "xmlns:a"), 256, "more than 256 attributes"),
    "tokens": (lambda count: xpath("/box" * count), 2048, "more than 4096 tokens"),
    "nesting": (lambda count: xpath(f"{'(' * count}/box{')' * count}"), 31, "nested"),
    "pattern": (
        lambda count: xpath(f"/*[re-match('a', '{'a?' * count}')]"),
        128,
        "longer than 256 characters",
    ),
}


@pytest.mark.parametrize("name", LIMITS)
def test_a_request_is_served_up_to_a_limit(client, name):
    request, most, cause = LIMITS[name]
    client.call(request(most))
    for size in (most + 1, most * 50):
        assert cause in client.refusal(request(size)).message
    assert client.toys() == []


def test_equals_signs_in_text_are_no_attributes(client):
    label = 'a="b" ' * 300
    client.edit(box(toy(label.strip())))
    assert client.toys() == [label.strip()]


def test_the_longest_text(client):
    def request(size):
        return f"<get><filter><none>{'x' * size}</none></filter></get>"

    client.call(request(9_990_000))
    refused = client.refusal(request(10_100_000))
    assert (refused.tag, "longer than 10 MB" in refused.message) == ("too-big", True)


@pytest.mark.parametrize(("errors", "applied"), [(100, ["good"]), (101, []), (5000, [])])
def test_continue_on_error_gives_up_past_a_hundred_errors(client, errors, applied):
    bad = "".join(toy(f"bad{number}", "<size>-1</size>") for number in range(errors))
    with pytest.raises(RefusedError) as refused:
        client.call(edit_config(box(toy("good") + bad), options=CONTINUE))
    assert 100 <= len(texts(refused.value.reply, "error-tag")) <= 102
    assert client.toys() == applied
