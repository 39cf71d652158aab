"""The reader of CSV files, on a table that is no recording."""

import pytest

from calcyte.errors import ModelError
from calcyte.spreadsheets import read_sheet, split_heading

TABLE = "Cell 3\n\nTime (ms),note,Dose [µM]\n0,rest,1.5\n# washed\n20,,2.5e-1\n"


def sheet_of(tmp_path, text, encoding="utf-8"):
    (path := tmp_path / "doses.csv").write_text(text, encoding)
    return read_sheet(path, lambda cells: len(cells) > 2 and split_heading(cells[0])[0] == "time", "'time'")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(("separator", "decimal"), [",.", ";,", "\t."])
def test_a_table_reads_alike_however_it_is_saved(tmp_path, encoding, separator, decimal):
    sheet = sheet_of(tmp_path, TABLE.replace(",", separator).replace(".", decimal), encoding)
    assert [split_heading(heading) for heading in sheet.headings] == [("time", "ms"), ("note", ""), ("dose", "uM")]
    assert [number for number, _ in sheet.rows] == [4, 6]
    assert sheet.numbers([0, 2], [1e-3, 1]).tolist() == [[0, 1.5], [0.02, 0.25]]


def test_a_unit_outside_brackets_must_be_a_known_one():
    assert split_heading("V_m / mV", ["mv"]) == ("vm", "mV")
    assert split_heading("V_m") == ("vm", "")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,1,2\n", "No row has headers for 'time'"),
        ("time,a,b\n", "no rows below the header"),
        ("time,a,b\n0,1\n", "Row 2 has no value for 'b'"),
        ("time,a,b\n0,1,2,5\n", "Row 2 has more cells"),
        ("time,a,b\n0,1,5 %\n", "Row 2: '5 %' under 'b' is not a plain number"),
        ("time;a;b\n0;1;1,250\n", "decimals or thousands"),
    ],
)
def test_errors_name_the_row(tmp_path, text, message):
    with pytest.raises(ModelError, match=message):
        sheet_of(tmp_path, text).numbers([0, 2], [1, 1])
