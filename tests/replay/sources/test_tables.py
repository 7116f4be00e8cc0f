"""The user's own tables and items, in every form that people save them in."""

import codecs
import gzip
import json
import logging
import zipfile
from datetime import UTC, datetime

import pyarrow
import pyarrow.parquet
import pytest

from stream_pace import InputError
from stream_pace.replay.items import source_items
from stream_pace.replay.options import Arrivals, SourceOptions
from stream_pace.replay.sources.loading import load

CLEAN = "id,ts,zoë,Ann\nb,1671004900,0.5,\na,1671004801,1234.25,2\nc,1671004900,,0.125\n"
EXPECTED = (
    ["zoë", "Ann"],
    [
        ("a", 1671004801, {"zoë": 1234.25, "Ann": 2}),
        ("b", 1671004900, {"zoë": 0.5}),
        ("c", 1671004900, {"Ann": 0.125}),
    ],
)
ITEMS = [{"id": id, "ts": ts, "values": values} for id, ts, values in EXPECTED[1]]
LINES = "".join(json.dumps(item, ensure_ascii=False) + "\n" for item in ITEMS)
LONG = (
    "id,agent,value,ts\nb,zoë,0.5,1671004900\na,zoë,1234.25,1671004801\n"
    "c,Ann,0.125,1671004900\na,Ann,2,1671004801\n"
)


def prefixed(text, *starts):
    return "".join(a + b for a, b in zip(starts, text.splitlines(keepends=True), strict=True))


FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "Excel's Unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "windows-1252": CLEAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line ending": CLEAN.strip(),
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "grouped decimal commas": CLEAN.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
    "grouped thousands": CLEAN.replace("1234.25", '"1,234.25"'),
    "sep line": "sep=|\n" + CLEAN.replace(",", "|"),
    "spaces and case": CLEAN.replace("id,ts,", " ID ,TS,").replace(",", ", "),
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n,,,\n"),
    "title": "Bids, exported today\n\n" + CLEAN,
    "padded title": "Bids,,,\n" + CLEAN,
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "NA": CLEAN.replace(",\n", ",NA\n").replace(",,", ",#N/A,"),
    "pandas index": prefixed(CLEAN, ",", "0,", "1,", "2,"),
    "pandas index, read again": prefixed(CLEAN, "Unnamed: 0,", "0,", "1,", "2,"),
    "R's write.csv": prefixed(CLEAN, '"",', '"1",', '"2",', '"3",'),
    "R's write.table": prefixed(CLEAN, "", '"1",', '"2",', '"3",'),
    "percent": CLEAN.replace("0.125", "12.5%"),
    "gzip": gzip.compress(CLEAN.encode()),
    "long": LONG,
    "long, with semicolons": LONG.replace(",", ";").replace(".", ","),
    "json lines": LINES,
    "json lines, on Windows": ("\n" + LINES).replace("\n", "\r\n").encode("utf-16"),
    "json lines, gzipped": gzip.compress(LINES.encode()),
    "json array": json.dumps(ITEMS),
    "json array, indented": codecs.BOM_UTF8 + json.dumps(ITEMS, indent=2).encode(),
}


def contents(source):
    items = source_items(source, Arrivals())
    return source.agents, [(item.id, item.ts, json.loads(bytes(item.values))) for item in items]


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "f").write_bytes(content.encode() if isinstance(content, str) else content)
        return contents(load(str(tmp_path / "f"), SourceOptions(**options)))

    return read


@pytest.mark.parametrize("form", FORMS)
def test_every_saved_form_gives_the_clean_files_items(read, form):
    assert read(FORMS[form]) == EXPECTED


def test_a_zip_of_one_table_is_read(tmp_path):
    with zipfile.ZipFile(tmp_path / "f", "w") as archive:
        archive.writestr("bids.csv", CLEAN)
    assert contents(load(str(tmp_path / "f"))) == EXPECTED


def test_parquet_with_its_own_times_nulls_and_a_pandas_index(tmp_path):
    columns = {
        "id": ["b", "a", "c"],
        "ts": [datetime.fromtimestamp(s, UTC) for s in (1671004900, 1671004801, 1671004900)],
        "zoë": [0.5, 1234.25, float("nan")],
        "Ann": [None, 2, 0.125],
        "__index_level_0__": [7, 8, 9],
    }
    pyarrow.parquet.write_table(pyarrow.table(columns), tmp_path / "f")
    assert contents(load(str(tmp_path / "f"))) == EXPECTED


def test_flags_name_the_columns(read):
    text = LONG.replace("id,agent,value,ts", "slot,team,bid,when")
    names = {"id": "slot", "agent": "team", "value": "bid", "time": "when"}
    assert read(text, **{f"{role}_column": name for role, name in names.items()}) == EXPECTED


def test_rows_without_times_stay_in_file_order_and_names_as_written(read):
    assert read("Лайк,点赞,A b\n2,,\n,1,\n") == (
        ["Лайк", "点赞", "A b"],
        [("item-1", None, {"Лайк": 2}), ("item-2", None, {"点赞": 1})],
    )


@pytest.mark.parametrize(
    ("cell", "options"),
    [
        ("2022-12-14T08:00:00Z", {}),
        ("2022-12-14 08:00", {}),
        ("2022-12-14T09:00:00.000+01:00", {}),
        ("2022-12-14 08:00:00 UTC", {}),
        ("2022/12/14 03:00:00 -0500", {}),
        ("14/12/2022 08:00", {}),
        ("12/14/2022 8:00:00 AM", {}),
        ("14.12.22 08:00", {}),
        ("Wed, 14 Dec 2022 08:00:00 GMT", {}),
        ("Wed Dec 14 2022 09:00:00 GMT+0100 (CET)", {}),
        ("December 14, 2022 12:00 AM PST", {}),
        ("20221214080000", {}),
        ("1671004800.0", {}),
        ("1671004800000", {}),
        ("1671004800000000000", {}),
        ("2022-12-14 09:00", {"timezone": "Europe/Paris"}),
        ("44909.33333333", {"time_unit": "excel"}),
    ],
)
def test_the_usual_spellings_of_a_time(read, cell, options):
    assert read(f'ts,a\n"{cell}",1\n', **options)[1][0][1] == 1671004800


@pytest.mark.parametrize(
    ("content", "flag", "options", "expected"),
    [
        ("ts,a\n01/02/1970,1\n", "--date-order", {"date_order": "mdy"}, (86_400, {"a": 1})),
        ("ts,a\n02/01/1970,1\n", "--date-order", {"date_order": "dmy"}, (86_400, {"a": 1})),
        ('a,b\n"1,234",\n', "--decimal", {"decimal": "comma"}, (None, {"a": 1.234})),
        ("a;b\n1,234;\n", "--decimal", {"decimal": "point"}, (None, {"a": 1234})),
        ("Лайк\n1\n".encode("cp1251"), "--encoding", {"encoding": "cp1251"}, (None, {"Лайк": 1})),
        ("ts,a\n25570,1\n", "--time-unit", {"time_unit": "excel"}, (86_400, {"a": 1})),
        ("7,9\n1,\n", "--header-line 1", {"header_line": 1}, (None, {"7": 1})),
    ],
)
def test_an_ambiguous_file_names_the_flag_that_settles_it(read, content, flag, options, expected):
    with pytest.raises(InputError, match=flag):
        read(content)
    assert read(content, **options)[1][0][1:] == expected


def test_another_row_can_settle_the_day_and_the_decimal_mark(read):
    _, (first, _) = read("ts;a\n02/01/1970;1,234\n13/01/1970;0,5\n")
    assert first[1:] == (86_400, {"a": 1.234})


def test_a_column_that_looks_like_an_id_is_an_agent_only_on_request(read):
    with pytest.raises(InputError, match='"user_id" looks like an id'):
        read("user_id,a\n7,1\n")
    assert read("user_id,a\n7,1\n", layout="wide")[0] == ["user_id", "a"]
    assert read("user_id,a\n7,1\n", ignore_columns=["user_id"])[0] == ["a"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b\n1,2\n\n1,-0.3\n", 'f, line 4, column "b": -0.3 is negative'),
        ("a,b\n1,2\n1,high\n", 'line 3, column "b": "high" is not a number'),
        ("id,a\nx,2\nTotal,2\n", "line 3: .*a row of sums"),
        ('# a note\n{"values": {"a": 1}}\n', "line 1: The value is not JSON"),
        ("a,b\n1,2\n1,inf\n", 'line 3, column "b"'),
        ("a,b\n1,2\n1,2,3\n1,2\n", "line 3: The row has 3 cells"),
        ("ts,a\n1,2\nsoon,1\n", 'line 3, column "ts": "soon" is not a time'),
        ("id,agent,value\n1,a,1\n1,a,2\n", 'line 3, column "agent".*second time'),
        ('{"values": {"a": 1}}\n{"values": {"a": -1}}\n', "line 2: .*negative"),
        ('[{"values": {"a": 1}}, 3]', "item 2: "),
    ],
)
def test_a_bad_row_is_named_or_skipped_and_counted(read, caplog, content, message):
    with pytest.raises(InputError, match=f"{message}.*--skip-bad-rows"):
        read(content)
    with caplog.at_level(logging.WARNING):
        assert read(content, skip_bad_rows=True)[1]
    assert "Skipped 1 bad row" in caplog.text


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("zoë,b".encode() + b"\xe9\n1,2\n", "is not UTF-8"),
        ("a,b\n", "has no items"),
        ("a,a\n1,2\n", 'two columns named "a"'),
        ("0.5,0.2\n0.1,0.3\n", "looks like values"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\r" + bytes(range(1, 200)), "is not text"),
        (b"\xd0\xcf\x11\xe0 workbook", "Save the sheet as CSV"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "Cannot read"),
        (b"PAR1 and no more", "cannot be read as Parquet"),
        ('[{"values": {"a": 1}},\n', "line 1"),
    ],
)
def test_a_file_that_cannot_be_used_says_why(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_ids_that_count_from_one_are_not_taken_for_row_names(read):
    assert read("id,a\n1,5,\n2,6,\n")[1] == [("1", None, {"a": 5}), ("2", None, {"a": 6})]


def test_agents_that_differ_only_in_case_or_composition_get_a_warning(read, caplog):
    assert read("id,agent,value\n1,zoë,1\n2,Zoe\u0308,1\n")[0] == ["zoë", "Zoe\u0308"]
    assert "look alike, but are separate agents" in caplog.text
