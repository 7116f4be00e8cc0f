"""``make bench-sources``: loading a table, against pandas reading the same file."""

import argparse
import re
import tempfile
import time
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np
import pandas

from benchmarks.rig import print_table
from stream_pace.replay import read_source

AGENTS = [f"agent-{number}" for number in range(10)]


def everyday(rows):
    """A text id, a time with a zone, and ten values of which 30% are missing."""
    chance = np.random.default_rng(0)
    values = (100 * chance.random((rows, 10))).round(3)
    frame = pandas.DataFrame(
        np.where(chance.random(values.shape) < 0.3, np.nan, values), columns=AGENTS
    )
    # Nearly in order, as a log is.
    seconds = 1_700_000_000 + np.arange(rows) + chance.integers(5, size=rows)
    frame.insert(0, "ts", pandas.to_datetime(seconds, unit="s", utc=True))
    frame.insert(0, "id", "n-" + pandas.Series(range(rows)).astype(str))
    return frame


def write_items(frame, path):
    nested = frame[["id", "ts"]].assign(values=frame[AGENTS].to_dict("records"))
    write_records(nested, path)


def write_records(frame, path):
    frame.to_json(path, orient="records", lines=True, date_format="iso")


read_json = partial(pandas.read_json, lines=True)
FORMATS = {
    "CSV": (partial(pandas.DataFrame.to_csv, index=False), pandas.read_csv),
    "Parquet": (pandas.DataFrame.to_parquet, pandas.read_parquet),
    "Parquet, values only": (
        lambda f, path: f[AGENTS].fillna(0).to_parquet(path),
        pandas.read_parquet,
    ),
    "JSON Lines, flat records": (write_records, read_json),
    "JSON Lines, items": (write_items, read_json),
}


def seconds(read, path, rows):
    began = time.perf_counter()
    assert len(read(path)) == rows
    return time.perf_counter() - began


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=2_000_000)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--only", default="", help="only the formats whose name matches this")
    options = parser.parse_args()
    table = []
    frame = everyday(options.rows)
    tenth = options.rows // 10
    with tempfile.TemporaryDirectory() as folder:
        large = Path(folder, "large")
        small = Path(folder, "small")
        for name, (write, theirs) in FORMATS.items():
            if not re.search(options.only, name):
                continue
            write(frame, large)
            write(frame[:tenth], small)
            runs = [
                (read_source, small, tenth),
                (read_source, large, len(frame)),
                (theirs, large, len(frame)),
            ]
            for read in (read_source, theirs):  # Start-up is left out.
                read(small)
            rounds = [[seconds(*run) for run in runs] for _ in range(options.rounds)]
            few, ours, pandas_seconds = map(median, zip(*rounds, strict=True))
            times = f"{ours:.2f} s", f"{pandas_seconds:.2f} s"
            table.append([name, *times, f"{ours / pandas_seconds:.2f}", f"{ours / few:.1f}"])
    print_table(["format", "stream-pace", "pandas", "ratio", "against a tenth of the rows"], table)


if __name__ == "__main__":
    main()
