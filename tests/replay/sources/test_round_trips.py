"""Random tables, written by other libraries, give their items back or advice that does."""

import csv
import random

import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.csv
import pyarrow.feather
import pyarrow.parquet
import pytest

from stream_pace import InputError
from stream_pace.replay import read_source
from tests.replay.sources.test_shapes import advice
from tests.replay.sources.test_tables import contents

AGENTS = ["like", "digest", "zoë", "two words", "a,b", 'say "hi"', "K9", "日本", "x;y"]
NOTES = [
    "plain",
    "with, comma",
    'a "quote"',
    '"opens',
    "two\nlines",
    "tab\there",
    "1,2\n3,4",
    "a;b",
]
START = 1_671_004_800


def random_items(chance):
    """Each is a market, a time and values. Every item and every agent has a value."""
    agents = chance.sample(AGENTS, chance.randint(2, 4))
    markets = chance.choice([[None], ["eu", "us"]])
    is_timed = chance.random() < 0.5
    draw = chance.choice(
        [
            lambda: chance.randint(1, 5),
            lambda: chance.randint(1, 99) / 100,
            lambda: chance.randint(1, 10**6) / 1_000,
        ]
    )
    items = []
    for number in range(chance.choice([3, 7, 40])):
        bidders = chance.sample(agents, chance.randint(1, len(agents))) if number else agents
        time = START + 61 * number if is_timed else None
        items.append((chance.choice(markets), time, {agent: draw() for agent in bidders}))
    return agents, items


def as_frame(chance, layout, agents, items):
    """The frame, and its columns that could be an index."""
    id, agent, value = "id", "agent", "value"
    if chance.random() < 0.4:
        id, agent, value = chance.choice([("user_id", "team", "score"), ("slot", "bidder", "bid")])
    spell_id = chance.choice(["n{}".format, lambda number: 7_000 + 3 * number])
    if id == "slot":
        spell_id = "n{}".format
    time_name = chance.choice(["ts", "created_at"])
    spell_time = chance.choice([int, lambda time: pd.Timestamp(time, unit="s")])
    has_note = layout in ("wide", "long") and chance.random() < 0.4
    rows = []
    for number, (market, time, values) in enumerate(items):
        keys = {"market": market} if market else {}
        keys[id] = spell_id(number)
        keys |= {time_name: spell_time(time)} if time else {}
        cells = {
            "wide": [{name: values.get(name) for name in agents}],
            "long": [{agent: name, value: number} for name, number in values.items()],
            "struct": [{"values": {name: values.get(name) for name in agents}}],
            "pairs": [{"values": [{"score": v, "team": name} for name, v in values.items()]}],
        }[layout]
        for each in cells:
            rows.append(keys | each | ({"note": chance.choice(NOTES)} if has_note else {}))
    return pd.DataFrame(rows), [name for name in keys if name != time_name]


def with_csv_module(frame, path, chance):
    quoting = chance.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC])
    with path.open(
        "w", newline="", encoding=chance.choice(["utf-8", "utf-8-sig", "utf-16"])
    ) as file:
        writer = csv.writer(file, delimiter=chance.choice(",;\t|"), quoting=quoting)
        writer.writerows([frame.columns, *frame.astype(object).where(frame.notna(), None).values])


def arrow(frame):
    return pa.Table.from_pandas(frame, preserve_index=False)


def polars(frame):
    return pl.from_arrow(arrow(frame))


FLAT = ["wide", "long"]
ANY = [*FLAT, "struct", "pairs"]
#: The layouts that it can write, whether it writes an index, and how.
WRITERS = {
    "pandas CSV": (FLAT, True, lambda f, path, _: f.to_csv(path)),
    "pandas CSV, decimal commas": (FLAT, True, lambda f, p, _: f.to_csv(p, sep=";", decimal=",")),
    "pandas Parquet": (ANY, True, lambda f, path, _: f.to_parquet(path)),
    "pandas JSON": (FLAT, False, lambda f, p, _: f.to_json(p, orient="records", date_format="iso")),
    "openpyxl": (FLAT, True, lambda f, path, _: f.to_excel(path, engine="openpyxl")),
    "XlsxWriter": (FLAT, True, lambda f, path, _: f.to_excel(path, engine="xlsxwriter")),
    "Polars CSV": (FLAT, False, lambda f, path, _: polars(f).write_csv(path)),
    "Polars Parquet": (ANY, False, lambda f, path, _: polars(f).write_parquet(path)),
    "Polars IPC": (ANY, False, lambda f, path, _: polars(f).write_ipc(path)),
    "Polars JSON Lines": (FLAT, False, lambda f, path, _: polars(f).write_ndjson(path)),
    "Polars Excel": (FLAT, False, lambda f, path, _: polars(f).write_excel(path)),
    "pyarrow CSV": (FLAT, False, lambda f, path, _: pyarrow.csv.write_csv(arrow(f), path)),
    "pyarrow Parquet": (ANY, False, lambda f, p, _: pyarrow.parquet.write_table(arrow(f), p)),
    "pyarrow Feather": (ANY, False, lambda f, p, _: pyarrow.feather.write_feather(arrow(f), p)),
    "the csv module": (FLAT, False, with_csv_module),
}


def items_of(source):
    return {
        market: [(ts, values) for _, ts, values in contents(part)[1]]
        for market, part in source.by_market().items()
    }


def outcomes(path, options, steps=4):
    """The items or, after a refusal, those that each piece of advice leads to."""
    try:
        return [items_of(read_source(path, **options))]
    except InputError as error:
        print(options, error)
        offers = advice(error) if steps else []
    return [found for offer in offers for found in outcomes(path, options | offer, steps - 1)]


@pytest.mark.parametrize("writer", WRITERS)
def test_a_table_gives_its_items_back(tmp_path, writer, seeds=25):
    layouts, has_index, write = WRITERS[writer]
    path = tmp_path / "table.xlsx"  # The Excel writers need that name, and we pay it no heed.
    for seed in range(seeds):
        chance = random.Random(f"{writer} {seed}")
        agents, items = random_items(chance)
        frame, keys = as_frame(chance, layouts[seed % len(layouts)], agents, items)
        write(frame.set_index(keys) if has_index and chance.random() < 0.5 else frame, path, chance)
        expected = {}
        for market, time, values in items:
            expected.setdefault(market or "default", []).append((time, values))
        print(f"\nSeed {seed}:\n{frame.head(8)}")
        assert expected in outcomes(path, {})
