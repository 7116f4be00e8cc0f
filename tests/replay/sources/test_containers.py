"""Six items in folders, zips, workbooks and compressed files, and input past the limits."""

import bz2
import gzip
import io
import lzma
import resource
import zipfile

import openpyxl
import pandas
import polars
import pyarrow
import pyarrow.parquet
import pytest

from stream_pace import InputError
from stream_pace.replay import read_source
from tests.harness.commands import COMMAND, Process, run
from tests.replay.sources.test_tables import contents

CSV = """id,ts,push,mail,banner
s1,2023-03-09 07:00:05,0.25,0.5,12
s2,2023-03-08 19:30:00,0.75,,1250.5
s3,2023-03-01 10:00:00,0.125,1.234,3
s4,2023-02-20 17:45:10,2,0.375,
s5,2023-03-10 08:00:00,,0.625,40
s6,2023-02-28 23:00:00,1.5,4,2200
"""
AGENTS = ["push", "mail", "banner"]
FRAME = pandas.read_csv(io.StringIO(CSV), parse_dates=["ts"])
MAPS = [{a: v for a, v in row.items() if v == v} for row in FRAME[AGENTS].to_dict("records")]
SIX = (
    AGENTS,
    sorted(
        zip(FRAME.id, [ts.timestamp() for ts in FRAME.ts], MAPS, strict=True), key=lambda i: i[1]
    ),
)


def zipped(folder):
    with zipfile.ZipFile(path := folder.with_suffix(".zip"), "w", zipfile.ZIP_DEFLATED) as archive:
        for file in sorted(folder.rglob("*"), reverse=True):
            archive.write(file, file.relative_to(folder.parent))
    return path


def partitioned(path):
    FRAME.assign(month=FRAME.ts.dt.month).to_parquet(path, partition_cols=["month"])


def spark(path):
    path.mkdir()
    for name in ("_SUCCESS", ".part-0.crc", "README.md"):
        (path / name).write_text("" if name == "_SUCCESS" else "no data")
    for number, part in enumerate([FRAME[:4], FRAME[:0], FRAME[4:]]):
        part.to_parquet(path / f"part-{number}.snappy.parquet")


def mixed_subfolders(path):
    for name in ("a", "b/c"):
        (path / name).mkdir(parents=True)
    FRAME[:2].to_csv(path / "a" / "slots.csv", index=False)
    FRAME[2:][::-1][["banner", "mail", "ts", "id", "push"]].to_csv(
        path / "b/c/slots.csv", sep=";", decimal=","
    )


def long_by_agent(path):
    FRAME.melt(["id", "ts"], var_name="agent").to_parquet(path, partition_cols=["agent"])


def nested(kind):
    def write(path):
        cells = [list(each.items()) if pyarrow.types.is_map(kind) else each for each in MAPS]
        table = pyarrow.table(
            {"id": FRAME.id, "ts": FRAME.ts, "values": pyarrow.array(cells, kind)}
        )
        pyarrow.parquet.write_table(table, path, row_group_size=4)

    return write


def compressed(compress):
    return lambda path: path.write_bytes(compress(CSV.encode()))


def workbook(path):
    with path.open("wb") as file:
        FRAME.to_excel(file, index=False, startrow=2)


WRITERS = {
    "partitioned": partitioned,
    "spark": spark,
    "subfolders": mixed_subfolders,
    "long, partitioned by agent": long_by_agent,
    "struct": nested(pyarrow.struct(dict.fromkeys(AGENTS, pyarrow.float64()))),
    "map": nested(pyarrow.map_(pyarrow.string(), pyarrow.float64())),
    "time index": lambda path: FRAME.set_index("ts").rename_axis(None).to_parquet(path),
    "polars": lambda path: polars.from_pandas(FRAME).write_parquet(path),
    "records": lambda path: FRAME.to_json(path, orient="records", lines=True, date_format="iso"),
    "zstd": compressed(lambda content: pyarrow.compress(content, "zstd", asbytes=True)),
    "xz": compressed(lzma.compress),
    "bzip2": compressed(bz2.compress),
    "xlsx": workbook,
}


@pytest.mark.parametrize("kind", WRITERS)
def test_each_container_gives_the_six_items_and_so_does_a_zip_of_it(tmp_path, kind):
    (folder := tmp_path / "data").mkdir()
    WRITERS[kind](folder / "slots")
    for path in (folder / "slots", zipped(folder)):
        agents, items = contents(read_source(path))
        assert (sorted(agents), items) == (sorted(AGENTS), SIX[1])


@pytest.mark.parametrize("frame", [FRAME, FRAME.set_index("ts"), polars.from_pandas(FRAME)])
def test_a_frame_gives_the_six_items(frame):
    assert contents(read_source(frame)) == SIX


def test_files_come_in_the_order_given_or_of_their_paths(tmp_path):
    (folder := tmp_path / "d").mkdir()
    for number in (2, 10, 1):
        (folder / str(number)).mkdir()
        (folder / str(number) / "slots.csv").write_text(f"a\n{number}\n")

    def values(*names):
        return [item[2]["a"] for item in contents(read_source(*names))[1]]

    assert values(folder) == values(zipped(folder)) == values(f"{folder}/**/*.csv") == [1, 2, 10]
    assert values(folder / "10", folder / "1" / "slots.csv", folder) == [10, 1, 2]
    assert "2 items by pace" in run("simulate", folder / "1", folder / "2").stdout
    assert (
        "another file"
        in run("simulate", folder, "--decisions", folder / "1" / "slots.csv", code=2).stderr
    )
    with pytest.raises(InputError, match="No file matches"):
        values(f"{folder}/*.tsv")
    (folder / "_delta_log").mkdir()
    with pytest.raises(InputError, match="Delta"):
        values(folder)


def test_a_bad_cell_is_named_by_its_own_file_row_and_column(tmp_path):
    FRAME.to_parquet(tmp_path / "a.parquet")
    FRAME.assign(mail=[1, 1, 1, 1, -2, 1]).to_parquet(tmp_path / "b.parquet")
    with pytest.raises(InputError, match=r'b\.parquet, row 5, column "mail": -2.0 is negative'):
        read_source(tmp_path)
    assert len(read_source(tmp_path, skip_bad_rows=True)) == 11


def test_a_workbook_with_two_sheets_or_uncalculated_formulas_stops(tmp_path):
    book = openpyxl.Workbook()
    path = tmp_path / "f.xlsx"
    for sheet, value in [(book.active, 1), (book.create_sheet("later"), 2)]:
        sheet.append(["a"])
        sheet.append([value])
    book.save(path)
    with pytest.raises(InputError, match="sheet='later'"):
        read_source(path)
    assert contents(read_source(path, sheet="later"))[1][0][2] == {"a": 2}
    book.active.append(["=A2*2"])
    book.save(path)
    with pytest.raises(InputError, match="never calculated"):
        read_source(path, sheet="Sheet")


def bomb(start, repeated):
    """Several gigabytes, as gzip's members may follow each other."""
    return gzip.compress(start) + gzip.compress(repeated * (2**24 // len(repeated))) * 200


def many_rows(path):
    zeros = pyarrow.table({"a": pyarrow.repeat(pyarrow.scalar(0, pyarrow.int8()), 10_000_000)})
    with pyarrow.parquet.ParquetWriter(path, zeros.schema) as writer:
        for _ in range(11):
            writer.write_table(zeros)


OVERSIZED = {
    "JSON array": (lambda p: p.write_bytes(bomb(b"[", b'{"values":{"a":1}},')), [], "200 times"),
    "JSON lines": (lambda p: p.write_bytes(bomb(b"", b'{"values":{"a":1}}\n')), [], "200 times"),
    "blank lines": (lambda p: p.write_bytes(bomb(b"a\n1\n", b"\n")), [], "200 times"),
    "Parquet": (many_rows, [], "100,000,000 rows"),
    "header line": (lambda p: p.write_text(CSV), ["--header-line", 10**9], "limit is 1,000,000"),
    "items": (lambda p: p.write_text(CSV), ["--arrivals=iid", "--items", 10**12], "at most"),
}


@pytest.mark.parametrize("kind", OVERSIZED)
@pytest.mark.slow
def test_oversized_input_is_refused_within_4_gb(tmp_path, kind):
    write, flags, words = OVERSIZED[kind]
    write(tmp_path / "f")

    def limit():
        resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9, 4 * 10**9))

    assert words in run("simulate", tmp_path / "f", *flags, code=2, preexec_fn=limit).stderr


@pytest.mark.slow
def test_a_long_simulation_shows_progress_with_no_terminal(tmp_path):
    flags = "synthetic:uniform", "--arrivals=iid", "--items", 10**9
    running = Process([*COMMAND, "simulate", *flags], tmp_path / "log")
    try:
        running.wait_for_log("Simulating pace: ")
    finally:
        running.kill()
