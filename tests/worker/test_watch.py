import pytest

from stream_pace.errors import DataLossError
from stream_pace.kafka.topics import Admin
from stream_pace.worker import watch as module
from stream_pace.worker.watch import TopicWatch


def test_a_topic_counts_as_deleted_only_once_it_has_stayed_missing(app, monkeypatch):
    class Clock:
        now = 100.0
        monotonic = time = classmethod(lambda cls: cls.now)

    monkeypatch.setattr(module, "time", Clock)
    with Admin(app.create({}).connection) as admin:
        watch = TopicWatch(app.connection, topics := admin.topics(), {})
        watch._admin = admin

        def look(after_seconds, found):
            Clock.now += after_seconds
            monkeypatch.setattr(admin, "topics", lambda: found)
            watch._look({})

        for found in ({}, {}, topics, {}, {}, {}):
            look(2, found)
        with pytest.raises(DataLossError, match="was deleted while the worker ran"):
            look(2, {})
