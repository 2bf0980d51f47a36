import pytest
from hypothesis import given
from hypothesis import strategies as st

from airlink.errors import InputError
from airlink.server import Server
from airlink.topics import Topics


@pytest.mark.parametrize(
    ("url", "shown", "login"),
    [
        ("lab", "mqtt://lab:1883", (None, None)),
        ("wss://lab", "wss://lab:443/mqtt", (None, None)),
        ("ws://lab:9001/", "ws://lab:9001/", (None, None)),
        ("mqtts://lab/", "mqtts://lab:8883", (None, None)),
        ("mqtt://me:p%40ss@[::1]:99", "mqtt://[::1]:99", ("me", "p@ss")),
    ],
)
def test_urls(url, shown, login):
    server = Server.parse(url)
    assert (server.url, (server.username, server.password)) == (shown, login)
    assert "p@ss" not in repr(server)


@pytest.mark.parametrize(
    "url",
    [
        "http://me:secret@lab",
        "ws://me:1/secret@lab",
        "mqtt://me:secret@",
        "mqtt://me:secret/x@lab",
        "me:secret@lab:0",
        "mqtt://:secret@lab",
    ],
)
def test_a_bad_url_is_refused_without_being_repeated(url):
    with pytest.raises(InputError) as caught:
        Server.parse(url)
    assert "secret" not in str(caught.value)


@given(st.text(min_size=1, max_size=64).filter(str.isprintable))
def test_any_name_stays_within_one_topic_level(name):
    topics = Topics(name)
    topic = topics.uplink(name)
    assert topic.count("/") == 4
    assert not set("+#") & set(topic)
    assert topics.sender(topic) == name


@pytest.mark.parametrize("level", ["%61lice", "", "a b", "%00", "x" * 65])
def test_a_name_has_one_spelling(level):
    assert Topics("net").sender(f"fairband/v1/net/up/{level}") is None
