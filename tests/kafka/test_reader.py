from stream_pace.kafka.reader import Reader


def test_a_fetch_that_decompresses_hugely_comes_in_bounded_parts_with_nothing_missed(app):
    producer = app.create({}).producer(**{"compression.type": "zstd"})
    app.send([b"x" * 300_000] * 400, producer=producer)
    with Reader(app.connection, "items") as reader:
        parts = [[r.offset for r in records] for _, records in reader.scan({0: 0}, {0: 400})]
    assert [offset for part in parts for offset in part] == list(range(400))
    assert max(map(len, parts)) <= 32 * 2**20 // 300_000 + 1
