"""One monitor's part of an app.

The parts are fixed, and not handed out by a consumer group. A monitor's reports rest on all that it
has read, so a partition that moved at every restart of another would have to be read again.
"""

from dataclasses import dataclass

from stream_pace.errors import ConfigError


@dataclass(frozen=True)
class Shard:
    number: int = 0
    count: int = 1

    def __post_init__(self) -> None:
        if self.number >= self.count:
            raise ConfigError(
                f"--shard is {self.number}, but --shards is {self.count}. Shards are numbered "
                "from 0, and every monitor needs the same --shards."
            )

    def of(self, partition_count: int) -> range:
        return range(self.number, partition_count, self.count)
