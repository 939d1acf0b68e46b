"""What is said of a server at start."""

import pytest

from gmdi.store import NewerFormat
from gmdi.store.connection import connect
from gmdi.store.server import inspect_server
from tests.harness import RedisServer


def test_a_durable_server_draws_no_warning(store, caplog):
    inspect_server(store.redis)
    assert caplog.messages == []


def test_each_setting_that_may_lose_keys_is_named(tmp_path, caplog):
    with RedisServer(tmp_path, appendonly="no", appendfsync="everysec", maxmemory_policy="allkeys-lru") as server:
        inspect_server(connect(server.url))
    for setting, warning in zip(["maxmemory-policy", "appendonly", "appendfsync"], caplog.messages, strict=True):
        assert setting in warning


def test_a_server_that_hides_its_configuration_or_is_away_does_not_stop_the_start(tmp_path, caplog):
    with RedisServer(tmp_path) as server:
        server.client.execute_command("ACL", "SETUSER", "default", "-config")
        inspect_server(connect(server.url))
        assert caplog.messages == []
    inspect_server(connect(server.url))
    assert "cannot be reached" in caplog.text


def test_a_store_from_a_newer_release_is_refused(store):
    store.redis.set("gmdi:format", 99)
    with pytest.raises(NewerFormat, match="format 99"):
        inspect_server(store.redis)
