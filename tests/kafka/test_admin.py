import subprocess
import sys

from stream_pace.host.processes import any_port

# In a process of its own, where no other client opens or closes anything meanwhile.
FAIL_TO_CONNECT = """
import gc, sys, threading, psutil, pytest
from stream_pace import ClusterError
from stream_pace.kafka.connection import Connection
from stream_pace.kafka.topics import Admin

def in_use():
    return threading.active_count(), psutil.Process().num_fds()

gc.disable()
before = in_use()
with pytest.raises(ClusterError, match="Cannot reach Kafka"):
    Admin(Connection(sys.argv[1], "app"))
assert in_use() == before, (in_use(), before)
"""


def test_an_admin_that_cannot_connect_leaves_no_thread_or_descriptor_behind():
    done = subprocess.run([sys.executable, "-c", FAIL_TO_CONNECT, f"127.0.0.1:{any_port()}"])
    assert done.returncode == 0
