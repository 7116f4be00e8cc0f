"""Child processes and loopback ports, for the local broker and the demo."""

import random
import socket
import subprocess
from collections import deque

LOOPBACK = "127.0.0.1"
#: These are below the ports that an outgoing connection could take.
PORTS = range(15_000, 32_000)
#: A port that was given out still looks free until its server has started.
_given: deque[int] = deque(maxlen=500)


def is_free(port: int) -> bool:
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((LOOPBACK, port))
        except OSError:
            return False
        return True


def any_port() -> int:
    """A free loopback port that this process has not given out lately."""
    for port in random.SystemRandom().sample(PORTS, 100):
        if port not in _given and is_free(port):
            _given.append(port)
            return port
    raise OSError(f"No port is free on {LOOPBACK}")


def end(process: subprocess.Popen[bytes], grace_seconds: float) -> None:
    """Ask the process to stop, and kill it if it has not by the end of the grace."""
    process.terminate()
    try:
        process.wait(grace_seconds)
    except subprocess.TimeoutExpired:
        pass
    finally:
        process.kill()
        process.wait()
