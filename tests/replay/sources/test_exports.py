"""Files as other programs export them: each is read rightly, or stops with advice that works."""

import io
import json
import pickle
import subprocess
import zipfile
from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet
import pytest
import xlsxwriter
from scipy import sparse

from stream_pace import InputError
from stream_pace.replay import read_source, simulate
from tests.harness.commands import COMMAND
from tests.replay.sources.test_shapes import advice
from tests.replay.sources.test_tables import contents

MATRIX = np.array([[0.5, 0.25], [0.75, 0], [0.125, 2]])
FRAME = pd.DataFrame(MATRIX, columns=["like", "digest"])
ITEMS = [{"like": 0.5, "digest": 0.25}, {"like": 0.75}, {"like": 0.125, "digest": 2}]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "export"


def values_of(source, **options):
    return [values for _, _, values in contents(read_source(source, **options))[1]]


def readings(path, cause, **options):
    with pytest.raises(InputError, match=cause) as stopped:
        read_source(path, **options)
    return [options | each for each in advice(stopped.value)]


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("delimiter", [",", "\t"])
@pytest.mark.parametrize("before", [0, 300])
@pytest.mark.parametrize(
    "notes",
    [
        ['"Best of', "ok", "ok"],
        ["ok", '"Best of', "ok"],
        ['"Best of', "ok", 'a 12"'],
        ['"Best of', 'a 12" disc', "ok"],
        ['"Best of', '"quoted"', "ok"],
    ],
)
def test_a_stray_quote_swallows_no_row(path, notes, before, delimiter, ending):
    rows = [["like", "digest", "note"], *[[1, 0, "ok"]] * before]
    rows += [[*row, note] for row, note in zip(MATRIX, notes, strict=True)]
    path.write_text("".join(delimiter.join(map(str, row)) + ending for row in rows), newline="")
    line = before + 2 + notes.index('"Best of')
    for more in ({}, {"skip_bad_rows": True}):
        first, *_ = readings(path, f"line {line}: a quote opens", ignore_column="note", **more)
        assert values_of(path, **first) == [{"like": 1}] * before + ITEMS


def test_a_stray_quote_in_the_header_swallows_no_row(path):
    path.write_text('id,agent,value,"note\n' + "".join(f"{n},a,1,x\n" for n in range(300)))
    (first,) = readings(path, "line 1: a quote opens")
    assert len(values_of(path, **first)) == 300


def test_a_cell_of_several_lines_needs_no_flag_unless_they_look_like_rows(path):
    FRAME.assign(note=["one\n\ntwo, three", 'a "b"\nc', "\n"]).to_csv(path, index=False)
    assert values_of(path, ignore_column="note") == ITEMS
    FRAME.assign(note=["x\n1,2,y", "", ""]).to_csv(path, index=False)
    _, as_cell = readings(path, "look like rows", ignore_column="note")
    assert values_of(path, **as_cell) == ITEMS


def test_formulas_count_only_if_their_results_were_stored(tmp_path):
    def write(results):
        with xlsxwriter.Workbook(path) as book:
            sheet = book.add_worksheet()
            sheet.write_row(0, 0, ["like", "digest"])
            for row, (like, _) in enumerate(MATRIX, 1):
                sheet.write(row, 0, like)
                sheet.write_formula(row, 1, f"=A{row}", None, results[row - 1])

    path = tmp_path / "f.xlsx"
    write(MATRIX[:, 1])
    assert values_of(path) == ITEMS
    write([0, 0, 0])
    (without,) = readings(path, 'never calculated, under "digest"', skip_bad_rows=True)
    assert read_source(path, **without).agents == ["like"]
    for totals in ({"column_totals": True}, {"row_totals": True}):
        pl.from_pandas(FRAME).write_excel(path, **totals)
        (without,) = readings(path, "never calculated")
        assert values_of(path, **without) == ITEMS


@pytest.mark.parametrize("engine", ["openpyxl", "xlsxwriter"])
def test_the_merged_cells_of_a_multiindex_are_filled_in(tmp_path, engine):
    path = tmp_path / "f.xlsx"
    keyed = FRAME.assign(market=["eu", "eu", "us"], id=["a", "b", "c"]).set_index(["market", "id"])
    for frame in (keyed, pd.concat({"score": keyed}, axis=1)):
        frame.to_excel(path, engine=engine)
        assert (values_of(path, market="eu"), values_of(path, market="us")) == (
            ITEMS[:2],
            ITEMS[2:],
        )
    pd.concat({"old": FRAME, "new": FRAME}, axis=1).to_excel(path, engine=engine)
    source = read_source(path)
    assert (len(source), source.agents) == (3, ["old like", "old digest", "new like", "new digest"])


def test_a_merged_title_is_still_a_title(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Scores"], ["like", "digest"], *MATRIX.tolist()):
        book.active.append(row)
    book.active.merge_cells("A1:B1")
    book.save(path := tmp_path / "f.xlsx")
    assert values_of(path) == ITEMS


def test_a_strict_open_xml_workbook_is_read(path):
    FRAME.to_excel(usual := io.BytesIO(), index=False, engine="xlsxwriter")
    with zipfile.ZipFile(usual) as source, zipfile.ZipFile(path, "w") as strict:
        for name in source.namelist():
            text = source.read(name).decode()
            for part in ("spreadsheetml", "officeDocument"):
                text = text.replace(
                    f"schemas.openxmlformats.org/{part}/2006", f"purl.oclc.org/ooxml/{part}"
                )
            strict.writestr(name, text)
    assert values_of(path) == ITEMS


def bids(chance):
    """An item, an agent and a value for each row. Each item's rows are together."""
    return [
        (item, agent, chance.integers(1, 6))
        for item in chance.choice(9_000, 30, replace=False) + 1_000
        for agent in chance.choice(500, 3, replace=False)
    ]


#: In the shapes of public data sets: the header, a row, and whether the rows are shuffled.
LOGS = {
    "RecBole": (
        "user_id:token\titem_id:token\trating:float\ttimestamp:float",
        "{0}\t{1}\t{2}\t88125{0}",
        True,
    ),
    "Book-Crossing": ('"User-ID";"ISBN";"Book-Rating"', '"{0}";"0{1:08}{check}";"{2}"', False),
    "Steam": (None, '15160{0},"Game {1}",play,{2}.0,0', False),
    "eBay": (
        "auctionid,bid,bidtime,bidder,bidderrate,openbid,item",
        "16388{0},{2},0.{1},b{1},{1},99,watch",
        False,
    ),
    "triples in runs": (None, "{0},{1},{2}", False),
    "shuffled triples": (None, "{0},{1},{2}", True),
}


@pytest.mark.parametrize("kind", LOGS)
def test_a_log_of_bids_stops_and_the_first_advice_reads_it_as_one(path, kind):
    header, row, is_shuffled = LOGS[kind]
    chance = np.random.default_rng(0)
    rows = chance.permutation(bids(chance)) if is_shuffled else bids(chance)
    lines = [row.format(*each, check="X" if each[1] % 7 == 0 else 3) for each in rows]
    path.write_text("\n".join([header, *lines] if header else lines))
    first, *others = readings(path, "one row per bid", **({} if header else {"no_header": True}))
    source = read_source(path, **first)
    assert (len(source), len(source.agents)) == (30, len({agent for _, agent, _ in rows}))
    assert source.vectors.sum() == sum(value for _, _, value in rows)
    for options in others:
        if options.get("layout") != "wide":
            assert read_source(path, **options).vectors.max() < 1_000, "an id has become an agent"


@pytest.mark.parametrize(
    "text",
    [
        "like,digest\n-,-\n0.5,0.25\n0.75,-\n0.125,2\n",
        "id,like,digest\nunits,-,-\na,0.5,0.25\nb,0.75,\nc,0.125,2\n",
        "user_id,like,digest\n-,-,-\n7,0.5,0.25\n3,0.75,\n5,0.125,2\n",
        "id,agent,value\n-,-,-\na,like,0.5\na,digest,0.25\nb,like,0.75\nc,like,0.125\nc,digest,2\n",
    ],
)
def test_a_row_of_units_is_no_item(path, text):
    path.write_text(text)
    assert values_of(path, **readings(path, "units|in doubt")[0]) == ITEMS


def test_an_item_with_an_id_and_only_dashes_is_an_item(path):
    path.write_text("id,like,digest\nn1,-,-\nn2,1,-\n")
    assert values_of(path) == [{}, {"like": 1}]


@pytest.mark.parametrize(
    ("name", "cells"), [("time", [0.1, 0.2, 0.9]), ("date", [3, 1, 2]), ("id", [0.1, 0.2, 0.9])]
)
def test_an_agent_with_the_name_of_another_role_stops(path, name, cells):
    FRAME.assign(**{name: cells}).to_csv(path, index=False)
    as_agent, as_role, *_ = readings(path, f'"{name}" holds numbers')
    assert read_source(path, **as_agent).agents == ["like", "digest", name]
    assert read_source(path, **as_role).agents == ["like", "digest"]


def test_a_long_tables_unused_time_stops_the_run_if_it_would_change_the_order(path):
    path.write_text("id,agent,value,created_at\na,like,1,1671004900\nb,like,2,1671004800\n")
    by_time, by_file = readings(path, "may be the time")
    assert (
        values_of(path, **by_time) == values_of(path, **by_file)[::-1] == [{"like": 2}, {"like": 1}]
    )


def test_a_list_of_pairs_may_have_its_value_first(path):
    def write(value, key, kind=int):
        pairs = [{value: 0.9, key: kind(101)}, {value: 0.2, key: kind(102)}]
        pyarrow.parquet.write_table(pa.table({"values": [pairs]}), path)

    for names in (("score", "campaign"), ("value", "key"), ("p", "team", "t{}".format)):
        write(*names)
        assert list(values_of(path)[0].values()) == [0.9, 0.2]
    write("p", "campaign")
    by_campaign = {"agent_column": "campaign"}
    assert by_campaign in readings(path, "either of the fields")
    assert values_of(path, **by_campaign) == [{"101": 0.9, "102": 0.2}]


def test_sparks_year_9999_is_refused_as_any_such_time_is(path):
    times = pa.array([datetime(2024, 1, 1), datetime(9999, 12, 31)], pa.timestamp("us"))
    table = pa.table({"ts": times, "like": [1.0, 2.0]})
    pyarrow.parquet.write_table(table, path, use_deprecated_int96_timestamps=True)
    assert values_of(path, **readings(path, "9999-12-31.* is not a time")[0]) == [{"like": 1}]


def test_markets_that_look_alike_get_a_warning(path, caplog):
    items = [{"market": name, "values": {"like": 1}} for name in ("push", "Push ")]
    path.write_text("\n".join(map(json.dumps, items)))
    read_source(path)
    assert "look alike, but are separate markets" in caplog.text


def write_stream(file):
    table = pa.table(FRAME)
    with pa.ipc.new_stream(file, table.schema) as stream:
        stream.write_table(table)


SAVERS = {
    "npy": lambda file: np.save(file, MATRIX),
    "big-endian, in columns": lambda file: np.save(file, np.asfortranarray(MATRIX, ">f2")),
    "records": lambda file: np.save(file, FRAME.to_records(index=False)),
    "npz": lambda file: np.savez_compressed(file, scores=MATRIX),
    "CSR": lambda file: sparse.save_npz(file, sparse.csr_array(MATRIX)),
    "COO": lambda file: sparse.save_npz(file, sparse.coo_matrix(MATRIX), compressed=False),
    "Feather": FRAME.to_feather,
    "IPC stream": write_stream,
}


@pytest.mark.parametrize("kind", SAVERS)
def test_a_saved_matrix_is_read_and_a_damaged_one_never_crashes(tmp_path, kind):
    with (path := tmp_path / "scores.npz").open("wb") as file:
        SAVERS[kind](file)
    assert values_of(path, agents="like,digest") == ITEMS
    whole = path.read_bytes()
    chance = np.random.default_rng(0)
    for _ in range(60):
        damaged = bytearray(whole)
        damaged[chance.integers(8, len(whole))] = chance.integers(256)
        path.write_bytes(damaged[: chance.choice([len(whole), chance.integers(8, len(whole))])])
        try:
            assert len(read_source(path, layout="wide"))
        except InputError as error:
            assert "scores.npz" in str(error)


def test_the_first_version_of_feather_is_named(path):
    path.write_bytes(b"FEA1\0\0\0\0" + bytes(100) + b"FEA1")
    assert readings(path, "Feather version 1") == []


def test_an_npz_of_several_arrays_asks_which(tmp_path):
    np.savez(path := tmp_path / "f.npz", scores=MATRIX, users=np.arange(3))
    scores, users = readings(path, "has 2 arrays", agents="like,digest")
    assert values_of(path, **scores) == ITEMS
    assert readings(path, "has the shape", **users) == []


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_nothing_is_unpickled(tmp_path):
    trap = np.array([[Trap(tmp_path / "sprung")]])
    np.save(tmp_path / "f.npy", trap)
    np.savez(tmp_path / "f.npz", trap)
    np.savez(tmp_path / "g.npz", format="csr", shape=[1, 1], data=trap, indices=[0], indptr=[0, 1])
    (tmp_path / "f.pkl").write_bytes(pickle.dumps(trap))
    for name in ("f.npy", "f.npz", "g.npz", "f.pkl"):
        with pytest.raises(InputError, match=r"pickle|not text"):
            read_source(tmp_path / name)
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize("fill", [0, np.nan])
def test_a_sparse_frame_is_simulated_as_a_dense_one_is(fill):
    thin = FRAME.replace(0, fill).astype(pd.SparseDtype(float, fill))
    for frame in (thin, thin.assign(id=["a", "b", "c"])):
        assert values_of(frame) == ITEMS
    assert simulate(thin).agents["digest"].utility == simulate(FRAME).agents["digest"].utility
    assert isinstance(thin.dtypes.iloc[0], pd.SparseDtype)


def test_a_sparse_frame_may_have_more_cells_than_a_table():
    matrix = sparse.eye_array(600_000, 2_000, format="csc")
    frame = pd.DataFrame.sparse.from_spmatrix(matrix).add_prefix("agent-")
    assert read_source(frame).vectors.nnz == 2_000


def test_a_file_past_the_limit_is_refused_by_its_size(path):
    with path.open("wb") as file:
        file.write(b"like,digest\n" + b"1,2\n" * 10_000)
        file.truncate(17 * 2**30)
    with pytest.raises(InputError, match="over 16 GiB"):
        read_source(path)


@pytest.mark.parametrize("flags", [[], ["--json"]])
@pytest.mark.slow
def test_simulate_writes_its_file_although_nobody_reads_its_output(tmp_path, flags):
    FRAME.to_csv(source := tmp_path / "f.csv", index=False)
    command = [*COMMAND, "simulate", source, "--decisions", tmp_path / "out", *flags]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        process.stdout.close()
    assert (process.returncode, len((tmp_path / "out").read_text().splitlines())) == (0, 3)
