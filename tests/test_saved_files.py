"""A file as people save it gives the same values as the clean one, or a message that says why."""

import csv
import gzip
import io
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from nrwarehouse import NrwError
from nrwarehouse.ingest import limits

CLEAN = "g,zip,y\nNörd,01002,1.5\nSouth,10001,\nSouth,10002,2000\n"
VALUES = [["Nörd", "01002", 1.5], ["South", "10001", None], ["South", "10002", 2000]]


def loaded(wh, content, file="s.csv", **options):
    Path(file).write_bytes(content.encode() if isinstance(content, str) else content)
    wh.load_survey(file, name="s", replace=True, **options)
    units = wh.sql("FROM units.s")
    return list(units.columns), units.astype(object).where(units.notna(), None).values.tolist()


SAVED = {
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16-be without a mark": CLEAN.encode("utf-16-be"),
    "code page": CLEAN.encode("cp1252"),
    "semicolons": "sep=;\ng;zip;y\nNörd;01002;1,5\nSouth;10001;NA\nSouth;10002;2.000\n",
    "thousands": CLEAN.replace("2000", '"2,000"'),
    "percent": CLEAN.replace("1.5", "1.5%").replace("2000", "2000 %"),
    "titles": 'Wave 3,,\n"Extract, final"\n,,\n' + CLEAN,
    "title that fills the row": "Wave 3, May, final\n\n" + CLEAN,
    "footnotes": CLEAN + ",,\nSource: the office, 2024,\nAll figures are provisional.\n",
    "empty rows": CLEAN.replace("\n", "\n,,\n  \n\n"),
    "spaces": ' g , zip,y\xa0\n Nörd , "01002" ,1.5 \nSouth\xa0,10001, \nSouth,10002, 2000\n',
    "line ends": "g,zip,y\r\nNörd,01002,1.5\nSouth,10001,\rSouth,10002,2000",
    "other missing": CLEAN.replace("10001,", "10001,#N/A"),
    "headings again": CLEAN.replace("South,10002", "\ufeffg,zip,y\nSouth,10002"),
    "aligned by spaces": 'g  zip  y\n"Nörd" 01002  1.5 \n South 10001  NA\nSouth  10002 2000\n',
    "quotes and spaces": '"g" "zip" "y"\n"Nörd" "01002" 1.5\nSouth 10001 NA\nSouth 10002 2000',
    "single spaces": "g zip y\nNörd 01002 1.5\nSouth 10001 NA\nSouth 10002 2000\n",
    "empty last column": CLEAN.replace("\n", ",\n"),
}


@pytest.mark.parametrize("form", SAVED)
def test_forms_of_one_file(wh, form):
    assert loaded(wh, SAVED[form]) == (["g", "zip", "y"], VALUES)


@pytest.mark.parametrize(
    ("content", "values"),
    [
        ("home town\nNew York\nSan Juan\n", [["New York"], ["San Juan"]]),
        ("household size\n1 person\n2 people\n", [["1 person"], ["2 people"]]),
        ("net pay\n12 500\n13 000\n", [[12500], [13000]]),
    ],
)
def test_spaces_within_one_column_do_not_split_it(wh, content, values):
    assert loaded(wh, content)[1] == values


def test_packed_files(wh):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as zipped:
        zipped.writestr("wave.csv", CLEAN)
        zipped.writestr("wave-Metadata.csv", "a\n1\n")
    assert loaded(wh, archive.getvalue(), "s.zip")[1] == VALUES
    assert loaded(wh, gzip.compress(SAVED["utf-16"]), "S.TSV.GZ")[1] == VALUES


@pytest.mark.parametrize("seed", range(24))
def test_random_tables_come_back_as_they_were_written(wh, seed):
    rng = np.random.default_rng(seed)
    words = ["café", "NA", 'say "so"', "a;b", "x, y", "two\nlines", "Straße 5", "#3", "€"]
    table = pd.DataFrame(
        {
            "word": rng.choice(words, 30),
            "code": [f"{n:04d}" for n in rng.integers(0, 999, 30)],
            "whole": rng.integers(-(10**7), 10**7, 30),
            "real": np.where(rng.random(30) < 0.2, np.nan, rng.normal(0, 1e4, 30).round(2)),
        }
    )
    decimal, thousands = [(".", ""), (".", ","), (",", ""), (",", "."), (",", " "), (".", "'")][
        seed % 6
    ]
    marks, missing = (
        str.maketrans({".": decimal, ",": thousands}),
        rng.choice(["", "NA", "n/a", "."]),
    )
    text = io.StringIO()
    dialect = {"delimiter": str(rng.choice(list(",;\t|"))), "quoting": int(rng.integers(2))}
    writer = csv.writer(text, lineterminator=str(rng.choice(["\n", "\r\n"])), **dialect)
    writer.writerow(table.columns)
    for word, code, whole, real in table.itertuples(index=False):
        number = missing if np.isnan(real) else f"{real:,.2f}".translate(marks)
        writer.writerow([word, code, f"{whole:,}".translate(marks), number])
    encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
    loaded(wh, text.getvalue().encode(encoding))
    pd.testing.assert_frame_equal(wh.sql("FROM units.s"), table, check_dtype=False)


@pytest.mark.parametrize(
    ("content", "words", "option", "values"),
    [
        ("g;y\na;7\nb;1.234\n", "line 3, column 'y'.*--decimal", {"decimal": "comma"}, [7, 1234]),
        ("y\n1.234\n", "line 2, column 'y'.*--decimal", {"decimal": "point"}, [1.234]),
        (
            "g,y\na,1\nb,ten\nc,3\n",
            "line 3, column 'y'.*--missing",
            {"missing": "y=ten"},
            [1, None, 3],
        ),
        ("g,y\na,1\nb,ten\nc,3\n", "--text y", {"text": "y"}, ["1", "ten", "3"]),
        ("g,y\na,5%\nb,0.5\n", "percent sign", {"text": "y"}, ["5%", "0.5"]),
        ("g,y\na,1\nb,2\nTotal,3\n", "may be a total", {"rows": "2-3"}, [1, 2]),
        ("g,y\na,1\nb,2\n,Total\n", "may be a total", {"rows": "2-3"}, [1, 2]),
        ("a,1\nb,2\nc,3\n", "headings are expected", {"rows": "1-"}, [1, 2, 3]),
        ("id,,,y\n1,a,b,2\n2,c,d,3\n", "headings are expected", {"rows": "2-"}, [2, 3]),
        ("g,2019,2020\na,1,2\nb,dk,dk\nc,3,4\n", "line 3", {"missing": "dk"}, [2, None, 4]),
        (
            'pick,pay\n"1,2","1,500"\n"2,3",300\n',
            "'1,500'.*ambiguous",
            {"decimal": "point"},
            [1500, 300],
        ),
        ("1,2\n3,4\n", "headings are expected", {"rows": "1-"}, [2, 4]),
        ("n,y\n1,Север\n".encode("cp1251"), "--encoding", {"encoding": "cp1251"}, ["Север"]),
    ],
)
def test_what_is_ambiguous_is_refused_until_an_option_settles_it(
    wh, content, words, option, values
):
    with pytest.raises(NrwError, match=words):
        loaded(wh, content)
    assert [row[-1] for row in loaded(wh, content, **option)[1]] == values


@pytest.mark.parametrize(
    ("content", "names", "values"),
    [
        ("y\n1,5\n2,5\n", ["y"], [[1.5], [2.5]]),
        (
            "g,y\nNew South Wales,1\nNew York City,\n",
            ["g", "y"],
            [["New South Wales", 1], ["New York City", None]],
        ),
        (",y\n0,a\n1,b\n", ["column1", "y"], [[0, "a"], [1, "b"]]),
        ("Created at,y\nMon,1\nTue,2\n", ["Created at", "y"], [["Mon", 1], ["Tue", 2]]),
        ("# of rooms,y\n4,1\n", ["# of rooms", "y"], [[4, 1]]),
        ("# made today, by me\ng,y\na,b\n", ["g", "y"], [["a", "b"]]),
        ("g,y\nStart,1\nEnd of term,2\n", ["g", "y"], [["Start", 1], ["End of term", 2]]),
        ("g,y\nAsh,1\nElm Farm Ltd.,\n", ["g", "y"], [["Ash", 1], ["Elm Farm Ltd.", None]]),
        ("id,1,2\na,5,6\n", ["id", "1", "2"], [["a", 5, 6]]),
        ("y\n0.0\n5%\n", ["y"], [[0], [5]]),
        ("ResponseId,q\nResponse ID,Age?\nR_1,30\n", ["ResponseId", "q"], [["R_1", 30]]),
        ("y,Y\n1,2\n", ["y", "Y_2"], [[1, 2]]),
        ("id,2019,2020\n1,5,6\n", ["id", "2019", "2020"], [[1, 5, 6]]),
        ("id\n12345678901234567890123\n", ["id"], [["12345678901234567890123"]]),
        ('w,pick\n0.5,"1,2"\n1.5,"2,3"\n', ["w", "pick"], [[0.5, "1,2"], [1.5, "2,3"]]),
        (
            'q1,q2\nAge?,Why?\n"{""ImportId"":""a""}","{""ImportId"":""b""}"\n30,x\n',
            ["q1", "q2"],
            [[30, "x"]],
        ),
    ],
)
def test_files_that_invite_a_misreading(wh, content, names, values):
    assert loaded(wh, content) == (names, values)


@pytest.mark.parametrize(
    ("content", "rows", "names", "values"),
    [
        ("g,y\na,x\nb,z\n", "3-", ["g", "y"], [["b", "z"]]),
        ("id,1,2\na,5,6\nTotal,5,6\n", "2-2", ["id", "1", "2"], [["a", 5, 6]]),
        ("g,y\na,1\n\nh,z\nb,2\nc,3\n", "6-", ["h", "z"], [["c", 3]]),
        ('q\nAge?\n"{""ImportId"":""a""}"\n30\n40\n', "5-", ["q"], [[40]]),
    ],
)
def test_chosen_rows_keep_their_own_headings(wh, content, rows, names, values):
    assert loaded(wh, content, rows=rows) == (names, values)


@pytest.mark.parametrize(
    ("file", "content", "words"),
    [
        ("s.csv", b"g,y\na,1\nb", "1 field on line 3"),
        ("s.csv", b'g,y\n"a,1\nb,2\n', "line 2"),
        ("s.csv", b"g,y\n1,2,3\n4,5,6\n", "line 2"),
        ("s.csv", "g\né\n".encode() + b"\xe9\n", "encoding"),
        ("s.csv", b"PK\x03\x04rest", "looks like Excel or zip"),
        ("s.csv", b"<!DOCTYPE html><p>Sign in", "web page"),
        ("s.csv", b"", "empty"),
        ("s.csv", b"g,y\n", "no rows"),
        ("s.xlsx", b"g,y\na,1\n", "named like Excel"),
        ("s.csv.gz", gzip.compress(CLEAN.encode(), mtime=0)[:-9], "truncated"),
        ("s.csv", b"g,y\na,1\n" + b"x" * (limits.MAX_FIELD + 1) + b",2\n", "Line 3.*too long"),
        ("s.csv", b"a," * limits.MAX_COLUMNS + b"a\n", "limit is 20,000"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_damaged_file_changes_nothing(wh, small, file, content, words):
    with pytest.raises(NrwError, match=words):
        loaded(wh, content, file)
    assert len(wh.sql("FROM units.s")) == 5


def test_unpacking_stops_at_the_limit(wh, monkeypatch):
    monkeypatch.setattr(limits, "UNPACKED_FLOOR", 1_000_000)
    with pytest.raises(NrwError, match="unpacks to more than"):
        loaded(wh, gzip.compress(b"y\n" + b"1\n" * 5_000_000), "s.csv.gz")


def test_an_option_for_another_format_is_refused(wh):
    with pytest.raises(NrwError, match="--sheet does not apply"):
        loaded(wh, CLEAN, sheet="Data")


def test_ticked_boxes_in_qualtrics_are_not_decimals(wh):
    content = "Q1\tResponseId\n\nWhich?\tResponse ID\n1,2\tR_1\n3\tR_2\n2,103\tR_3\n"
    assert [row[0] for row in loaded(wh, content, "s.tsv")[1]] == ["1,2", "3", "2,103"]
    assert loaded(wh, content, "s.tsv", decimal="comma")[1][0][0] == 1.2


def test_surveymonkeys_second_row_is_no_respondent(wh):
    content = "RespondentID,Seen it?\n,Response\n31,Yes\n32,No\n"
    assert loaded(wh, content)[1] == [[31, "Yes"], [32, "No"]]
