"""Workbooks, statistical packages' files, later waves and derived columns."""

from datetime import date, datetime
from pathlib import Path

import openpyxl
import pandas as pd
import pyreadstat
import pytest

from nrwarehouse import NrwError
from nrwarehouse.ingest import statistical

UNITS = pd.DataFrame({"sex": [1, 1, 2, 2, 2], "y": [0, 3, 10.5, 99, 30], "note": list("abcd ")})
LABELS = {
    "column_labels": {"y": "Income"},
    "variable_value_labels": {"sex": {1: "Male", 2: "Female"}},
}
WRITERS = {
    "S.SAV": pyreadstat.write_sav,
    "s.dta": pyreadstat.write_dta,
    "s.xpt": pyreadstat.write_xport,
    "s.xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "s.parquet": pd.DataFrame.to_parquet,
}


def column(wh, name):
    return [None if pd.isna(value) else value for value in wh.sql("FROM units.s")[name]]


@pytest.mark.parametrize("file", WRITERS)
def test_each_format_gives_the_same_table_and_refuses_half_a_file(wh, file, monkeypatch):
    monkeypatch.setattr(statistical, "CHUNK_VALUES", 900)
    WRITERS[file](pd.concat([UNITS] * 200, ignore_index=True), file)
    wh.load_survey(file, name="s", missing="99")
    assert list(wh.show("s")["columns"]["type"]) == ["BIGINT", "DOUBLE", "VARCHAR"]
    assert column(wh, "y") == [0, 3, 10.5, None, 30] * 200
    assert column(wh, "note") == [*"abcd", None] * 200
    Path(file).write_bytes(Path(file).read_bytes()[:-1001])
    with pytest.raises(NrwError, match="truncated"):
        wh.load_survey(file, name="s", replace=True)


def test_declared_missing_codes_are_counted_and_can_be_kept(wh, nrw):
    pyreadstat.write_sav(UNITS, "s.sav", missing_ranges={"y": [{"lo": 90, "hi": 99}]})
    assert "1 value that the file declares missing: y 1" in nrw("load survey s.sav --name s").err
    assert column(wh, "y")[3] is None
    wh.load_survey("s.sav", name="s", replace=True, keep_missing=True)
    assert column(wh, "y")[3] == 99


def test_stata_tagged_missing_values(wh):
    frame = pd.DataFrame({"y": [1.0, "a", 2.5]})
    pyreadstat.write_dta(frame, "s.dta", missing_user_values={"y": ["a"]})
    wh.load_survey("s.dta", name="s")
    assert column(wh, "y") == [1, None, 2.5]
    wh.load_survey("s.dta", name="s", replace=True, keep_missing=True)
    assert column(wh, "y") == ["1", ".a", "2.5"]


def test_plain_missing_values_among_tagged_ones_in_whole_numbers(wh):
    pd.DataFrame({"y": [1, 2, 98, 99] * 500}, dtype="int8").to_stata("s.dta", write_index=False)
    # In a byte, 101 is Stata's plain missing value and 102 is .a.
    stored = Path("s.dta").read_bytes().replace(bytes([1, 2, 98, 99]), bytes([1, 2, 102, 101]))
    Path("s.dta").write_bytes(stored)
    wh.load_survey("s.dta", name="s")
    assert column(wh, "y") == [1, 2, None, None] * 500


@pytest.mark.parametrize("file", ["S.SAV", "s.dta", "s.xpt"])
def test_dates_and_moments(wh, file):
    day, moment = date(2020, 2, 29), datetime(1955, 3, 4, 5, 6, 7)
    WRITERS[file](pd.DataFrame({"day": [day, None], "moment": [moment, moment]}), file)
    wh.load_survey(file, name="s")
    assert list(wh.show("s")["columns"]["type"]) == ["DATE", "TIMESTAMP"]
    assert (column(wh, "day"), column(wh, "moment")) == ([day, None], [moment] * 2)


def test_dates_with_missing_codes_and_long_durations(wh, nrw):
    frame = pd.DataFrame({"day": [86_400 * 2, -99, 86_400 * 4e6], "spent": [100_000, 5, 6]})
    formats = {"day": "DATE11", "spent": "TIME8"}
    pyreadstat.write_sav(frame, "s.sav", variable_format=formats, missing_ranges={"day": [-99]})
    wh.load_survey("s.sav", name="s")
    first, second, far = nrw.rows("sql 'FROM units.s'")
    assert (first["day"][:10], first["spent"], second["day"]) == ("1582-10-16", 100_000, None)
    assert far["day"].startswith("12534-")
    pyreadstat.write_sav(frame * 1e12, "s.sav", variable_format=formats)
    assert "Kept 'day' as numbers" in nrw("load survey s.sav --name t").err


@pytest.mark.parametrize(
    "levels", [["1", "2"], ["male", "female"], ["Male:", "Female:"], ["X!!Male!!N", "X!!Female!!N"]]
)
def test_labels_are_stored_matched_and_shown(wh, levels):
    pyreadstat.write_sav(UNITS, "s.sav", **LABELS)
    wh.load_survey("s.sav", name="s")
    assert wh.sql("SELECT label FROM variables WHERE variable = 'y'")["label"][0] == "Income"
    joined = wh.sql("SELECT label FROM units.s JOIN value_labels ON value = sex::VARCHAR")
    assert joined["label"].value_counts().to_dict() == {"Female": 3, "Male": 2}
    wh.load_margins(pd.DataFrame({"sex": levels, "n": [3, 1]}), name="m")
    asked = {"post_stratifiers": "sex", "margins": "m", "variance": "none"}
    shares = wh.estimate("s", outcomes="sex", **asked).set_index("category")["estimate"]
    assert shares.to_dict() == pytest.approx({"Male": 0.75, "Female": 0.25})
    assert wh.estimate("s", outcomes="linear(sex)", **asked)["estimate"][0] == pytest.approx(1.25)


def test_a_workbooks_sheet_is_chosen_only_when_that_is_plain(wh):
    book = openpyxl.Workbook()
    book.active.title = "Notes"
    book.active.append(["Collected in", 2024])
    for title, rows in {
        "May": [["Wave 1"], [], ["y"], [1.234], [2]],
        "June": [["y"], [5], [6]],
    }.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save("s.xlsx")
    with pytest.raises(NrwError, match="--sheet: May, June"):
        wh.load_survey("s.xlsx", name="s")
    wh.load_survey("s.xlsx", name="s", sheet="may")
    assert column(wh, "y") == [1.234, 2]
    book["June"]["XFD1000000"] = 1
    book.save("s.xlsx")
    with pytest.raises(NrwError, match="limit"):
        wh.load_survey("s.xlsx", name="t", sheet="June")


def test_waves_are_matched_by_name_and_get_the_derived_columns(wh, nrw):
    Path("a.csv").write_text("id,zip,y\n1,10001,1\n")
    Path("b.csv").write_text("Y,id,zip\n2.5,2,01002\n")
    Path("c.csv").write_text("id,y,mode\n3,4,web\n")
    nrw("load survey a.csv b.csv --name s --id id")
    nrw("derive s twice '2 * y'")
    assert "c.csv lacks zip" in nrw("load survey c.csv --name s --append").err
    assert column(wh, "twice") == [2, 5, 8]
    assert column(wh, "zip") == ["10001", "01002", None]
    nrw.refuses("load survey c.csv --name s --append", "duplicates: '3' (2 rows")
    nrw.refuses("load survey c.csv --name s --append --weight y", "differs from the design")
    Path("d.csv").write_text("id,y\n4,many\n")
    nrw.refuses("load survey d.csv --name s --append", "numbers", "'many'")
    assert column(wh, "id") == [1, 2, 3]


def test_a_later_wave_has_the_missing_codes_of_the_first(wh):
    wh.load_survey(pd.DataFrame({"age": [40, -99]}), name="s", missing="age=-99")
    wh.derive("s", "old", "age > 64")
    wh.load_survey(pd.DataFrame({"age": [-99, 70]}), name="s", append=True)
    assert column(wh, "age") == [40, None, None, 70]


def test_waves_whose_codes_changed_meaning_are_refused(wh):
    pyreadstat.write_sav(UNITS, "a.sav", **LABELS)
    pyreadstat.write_sav(UNITS, "b.sav", variable_value_labels={"sex": {1: "Female", 2: "Male"}})
    with pytest.raises(NrwError, match="code 1 means 'Male' earlier and 'Female'"):
        wh.load_survey(["a.sav", "b.sav"], name="s")


def test_derive_keeps_rows_and_runs_in_order(wh, nrw, small):
    wh.estimate("s", outcomes="y", variance="none")
    wh.derive("s", "place", "rank() OVER (ORDER BY y DESC)")
    assert column(wh, "place") == [5, 4, 3, 2, 1]
    assert not wh.sql("FROM runs")["out_of_date"][0]
    nrw.refuses("derive s place 1", "--replace")
    nrw.refuses("derive s y 1 --replace", "never overwritten")
    nrw.refuses("derive s two 'unnest([1, 2])'", "one value for each row")
    nrw.refuses("derive s z 'absent + 1'", "absent")
    wh.derive("s", "place", "y + 1", replace=True)
    assert column(wh, "place") == [2, 4, 11, 21, 31]
    assert wh.sql("FROM runs")["out_of_date"][0]
