from collections import deque

import pytest

from stream_pace.host import processes


def test_a_port_is_not_given_out_again_while_its_server_may_be_starting(monkeypatch):
    monkeypatch.setattr(processes, "PORTS", range(20_000, 20_100))
    monkeypatch.setattr(processes, "_given", deque(maxlen=processes._given.maxlen))
    monkeypatch.setattr(processes, "is_free", lambda port: port != 20_000)
    assert sorted(processes.any_port() for _ in range(99)) == list(range(20_001, 20_100))
    with pytest.raises(OSError, match="No port is free"):
        processes.any_port()
