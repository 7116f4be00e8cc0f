import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from kafka.record import MemoryRecords

from stream_pace.events.records import Lines
from stream_pace.kafka.wire.packing import pack_lines

sizes = st.integers(0, 70) | st.sampled_from([127, 128, 8_191, 8_192, 20_000])


@given(st.lists(st.tuples(sizes, sizes), min_size=1, max_size=150), st.integers(100, 100_000))
def test_another_clients_decoder_reads_what_was_packed(lengths, max_bytes):
    records = [(b"k" * key, bytes([at]) * value) for at, (key, value) in enumerate(lengths)]
    lines = Lines()
    found = []
    for _, value in records:
        lines.add(value + b"\n", np.array([len(value) + 1]))
    for batch in pack_lines([key for key, _ in records], lines, max_bytes):
        content = bytes(batch.seal(7, 3, 11))
        assert len(content) == batch.size_bytes
        assert batch.size_bytes <= max_bytes or batch.count == 1
        read = MemoryRecords(content).next_batch()
        assert read.validate_crc() and read.is_transactional
        assert (read.producer_id, read.producer_epoch, read.base_sequence) == (7, 3, 11)
        own = list(read)
        assert [record.offset for record in own] == list(range(batch.count))
        found += [(record.key, record.value) for record in own]
    assert found == records
