"""Whatever is cached on disk may be damaged, and is then replaced."""

import os
import shutil
import subprocess
import sys

import pytest

from stream_pace.local.jars import kafka_jars
from tests.harness.needs import need_command, need_kafka

ALLOCATE = """
from stream_pace import Market
from stream_pace.pacing import kernel
print(Market({"a": 1, "b": 1}).allocate_batch([[1, 2], [1, 2], [3, 1]]).tolist())
print(any(f.stats.cache_hits for f in vars(kernel).values() if hasattr(f, "stats")))
"""


def flip_the_middle(content):
    middle = len(content) // 2
    return (
        content[:middle] + bytes(b ^ 0x55 for b in content[middle:][:64]) + content[middle + 64 :]
    )


DAMAGE = {
    "emptied": lambda content: b"",
    "cut short": lambda content: content[: len(content) // 2],
    "flipped": flip_the_middle,
}


@pytest.mark.slow
def test_damaged_compiled_code_is_compiled_again_and_cached_again(tmp_path):
    def is_from_cache():
        env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        said = subprocess.check_output([sys.executable, "-c", ALLOCATE], env=env, text=True)
        assert said.splitlines()[0] == "[1, 0, 0]"
        return said.splitlines()[1] == "True"

    assert (is_from_cache(), is_from_cache()) == (False, True)
    for pattern in ("*.nbi", "*.nbc"):
        for damage in DAMAGE.values():
            for path in tmp_path.rglob(pattern):
                path.write_bytes(damage(path.read_bytes()))
            assert not is_from_cache()
    assert is_from_cache()
    for path in list(tmp_path.rglob("*.nbi")):
        path.unlink()
        path.mkdir()
    assert not is_from_cache()


@pytest.mark.parametrize("damage", [flip_the_middle, None], ids=["flipped", "deleted"])
def test_a_damaged_jar_is_fetched_again(tmp_path, monkeypatch, damage):
    need_kafka()
    need_command("mvn")
    folder = shutil.copytree(kafka_jars(), tmp_path / kafka_jars().name)
    monkeypatch.setenv("STREAM_PACE_CACHE_DIR", str(tmp_path))
    (jar,) = folder.glob("kafka-clients-*.jar")
    whole = jar.read_bytes()
    jar.write_bytes(damage(whole)) if damage else jar.unlink()
    assert kafka_jars() == folder
    assert jar.read_bytes() == whole
