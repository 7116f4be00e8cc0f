"""The limit on a transaction's records, against clusters that are described by arithmetic."""

import pytest

from stream_pace.worker.sizing import TransactionLimit


def run(seconds_of, bytes_per_record=250, fixed_bytes=0, attempts=40):
    """Full transactions, one after another. Returns the limit and which of them committed."""
    limit = TransactionLimit()
    committed = []
    for _ in range(attempts):
        size = fixed_bytes + limit.records * bytes_per_record
        committed.append(seconds_of(size) < limit.timeout_seconds)
        if committed[-1]:
            limit.committed(limit.records, size, seconds_of(size), throttled=0)
        else:
            limit.timed_out(limit.records, size)
    return limit, committed


@pytest.mark.parametrize("bytes_per_second", [5_000, 50_000, 500_000, 5_000_000])
def test_on_a_slow_link_commits_settle_between_one_and_six_seconds(bytes_per_second):
    limit, committed = run(lambda size: size / bytes_per_second)
    assert all(committed[2:])
    assert 1 < limit.records * 250 / bytes_per_second <= 6


def test_a_cluster_that_is_slow_whatever_the_size_keeps_transactions_of_a_useful_size():
    limit, committed = run(lambda size: 8)
    assert all(committed)
    assert limit.records > 30


def test_a_transaction_that_cannot_be_split_is_given_more_time():
    limit, committed = run(lambda size: size / 100_000, fixed_bytes=4_000_000)
    assert (limit.timeout_seconds, committed[-1]) == (48, True)


def test_a_small_transaction_that_times_out_changes_nothing():
    limit = TransactionLimit()
    assert not limit.timed_out(records=3, size_bytes=900)
    assert (limit.records, limit.timeout_seconds) == (1_000, 12)
