"""How many records a partition's transactions may hold, going by how the last ones fared.

The limit starts low and doubles while commits are quick, so a cluster with a quota or a slow link
is never handed more than it can take in time. It counts records and not bytes, since the state
that a record changes may weigh far more than its decision.
"""

_FIRST_RECORDS = 1_000
_MOST_RECORDS = 1_000_000
_FIRST_TIMEOUT_SECONDS = 12
_LONGEST_TIMEOUT_SECONDS = 192
_QUICK_SECONDS = 3.0
_SLOW_SECONDS = 6.0
_SHORT_THROTTLE_SECONDS = 0.5
_LONG_THROTTLE_SECONDS = 3.0
#: If a transaction this small is slow, its size is not the cause.
_SMALL_BYTES = 16 * 1_024


class TransactionLimit:
    def __init__(self) -> None:
        self.records = _FIRST_RECORDS
        self.timeout_seconds = _FIRST_TIMEOUT_SECONDS

    def committed(self, records: int, size_bytes: int, seconds: float, throttled: float) -> bool:
        """``throttled`` is the wait, in seconds, that a quota imposed. Returns whether it fell."""
        if seconds > _SLOW_SECONDS or throttled > _LONG_THROTTLE_SECONDS:
            return size_bytes > _SMALL_BYTES and self._lower_to(records // 2)
        is_quick = seconds < _QUICK_SECONDS and throttled < _SHORT_THROTTLE_SECONDS
        if is_quick and 2 * records > self.records:
            self.records = min(2 * self.records, _MOST_RECORDS)
        return False

    def timed_out(self, records: int, size_bytes: int) -> bool:
        """Returns whether the limit or the time-out has changed."""
        if size_bytes <= _SMALL_BYTES:
            return False
        if records > 1:
            return self._lower_to(records // 4)
        # It cannot be split, as when it opens a market of very many agents.
        self.timeout_seconds = min(2 * self.timeout_seconds, _LONGEST_TIMEOUT_SECONDS)
        return True

    def _lower_to(self, records: int) -> bool:
        before = self.records
        self.records = min(self.records, max(records, 1))
        return self.records < before
