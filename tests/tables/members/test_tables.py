import datetime
import logging
import re
import zipfile

import numpy as np
import openpyxl
import pytest

from dengue_fast._errors import InputError
from dengue_fast._model.spec import Quantity
from dengue_fast._tables.members import read_table

QUANTITIES = {
    "beta": Quantity(low=0, high=10),
    **dict.fromkeys(["gamma", "μ", "B", "b", "Nh", "nH", "x", "S"], Quantity()),
}
TWO = {"beta": [0.5, 1.5], "gamma": [0.25, 2.0]}
ONE = {"beta": [0.5], "gamma": [0.25]}


def load(path):
    table = read_table(path, QUANTITIES, ["S", "x"])
    assert all(column.dtype == np.float64 for column in table.columns.values())
    return {name: column.tolist() for name, column in table.columns.items()}, table.labels


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "members.csv").write_bytes(text.encode(encoding))
        return load(tmp_path / "members.csv")

    return read


@pytest.fixture
def workbook(tmp_path):
    def workbook(*sheets, edit=None):
        book, path = openpyxl.Workbook(), tmp_path / "members.xlsx"
        for rows in sheets:
            sheet = book.create_sheet()
            for row in rows:
                sheet.append(row)
        book.save(path)
        if edit:
            with zipfile.ZipFile(path) as archive:
                parts = {name: archive.read(name) for name in archive.namelist()}
            with zipfile.ZipFile(path, "w") as archive:
                for name, data in parts.items():
                    archive.writestr(name, re.sub(*edit, data))
        return path

    return workbook


@pytest.mark.parametrize(
    "text",
    [
        "beta,gamma\n0.5,0.25\n1.5,2",
        "beta;gamma\r0,5;0,25\r1,500;2\r",
        "beta;gamma\n0.5;0.25\n1.500;2\n",
        "beta\tgamma\r\n0,5\t1/4\r\n1,5\t2\r\n",
        "beta  gamma\n 0.5  0.25\n 1.5  2\n",
        "sep=;\nbeta;gamma\n0,5;0,25\n1,5;2\n",
        '"beta" , "gamma"\n"0,5","0,25"\n"1,5",2\n',
        " Beta ,\xa0GAMMA\n\n0.5, 0.25\n,\n  \n1.5 ,2\n\n",
        "Values of beta; gamma, 2024\n\nbeta,gamma,,\n0.5,0.25,,\n1.5,2,,\n",
        ",,\n,beta,gamma\n,0.5,0.25\n,1.5,2\n",
        '# a comment, "unclosed\nbeta,gamma\n0.5,0.25\n#9.5,9\n1.5,2\n',
        "# beta gamma\n5e-01 2.5e-01\n1.5e+00 2e+00\n",
        "# beta,gamma\n0.5,0.25\n1.5,2\n",
        ",beta,gamma\n0,0.5,0.25\n1,1.5,2\n",
        ",Unnamed: 0,beta,gamma\n0,0,0.5,0.25\n1,1,1.5,2\n",
        '"","X.1","beta","gamma"\n"1",1,0.5,0.25\n"2",2,1.5,2\n',
        "...1,beta,gamma\n1,0.5,0.25\n2,1.5,2\n",
        "#,beta,gamma\n1,0.5,0.25\n2,1.5,2\n",
        '"beta" "gamma"\n"1" 0.5 0.25\n"2" 1.5 2\n',
        "beta\tgamma\n1\t0.5\t0.25\n2\t1.5\t2\n",
        'beta,gamma,notes\n0.5,0.25,"two\nlines"\n1.5,2\n',
        ",0,1\nbeta,0.5,1.5\ngamma,0.25,2\n",
    ],
)
def test_forms_of_one_table(read, text):
    assert read(text) == (TWO, None)


@pytest.mark.parametrize(
    "text",
    [
        "scenario,beta,gamma\nlow,0.5,0.25\nhigh,1.5,2\n",
        ",beta,gamma\nlow,0.5,0.25\nhigh,1.5,2\n",
        '"beta","gamma"\n"low",0.5,0.25\n"high",1.5,2\n',
        "name,low,high\nbeta,0.5,1.5\ngamma,1/4,2\n",
        "Table 2\nMeaning;Symbol;low;high;Units\nbiting, daily;beta;0,5;1,5;1/day\nrecovery;gamma;1/4;2;1\n",
        ",parameter,low,high,source\n0,beta,0.5,1.5,WHO\n1,gamma,0.25,2,\n",
        "Größe,low,high,Bedeutung\nbeta,0.5,1.5,Stiche pro Tag\ngamma,0.25,2,Genesung\n",
        '"low" "high"\n"beta" 0.5 1.5\n"gamma" 0.25 2\n',
    ],
)
def test_labels_and_scenarios(read, text):
    assert read(text) == (TWO, ["low", "high"])


@pytest.mark.parametrize(
    "text",
    [
        "beta,0.5\ngamma,1/4\n",
        "My values\nbeta;0,5;per day\ngamma;0,25;1/day\n",
        "parameter,value,min,max\nbeta,0.5,0,1\ngamma,0.25,0,1\n",
        ",0\nbeta,0.5\ngamma,0.25\n",
    ],
)
def test_lists_with_one_scenario(read, text):
    assert read(text) == (ONE, None)


@pytest.mark.parametrize(
    ("text", "columns", "labels"),
    [
        ("gamma\n0,5\n−1,500\n", {"gamma": [0.5, -1.5]}, None),
        ("Title\ngamma\n1.500\n", {"gamma": [1.5]}, None),
        ('"gamma"\n"1" 5\n', {"gamma": [5]}, None),
        ("gamma,0.5\n", {"gamma": [0.5]}, None),
        ("b,B,initial_S\n1,2,3\n", {"b": [1], "B": [2], "S": [3]}, None),
        ("X,x\n1,5\n2,6\n", {"x": [5, 6]}, None),
        ("X\n0.5\n", {"x": [0.5]}, None),
        (",x\n3,5\n7,6\n", {"x": [5, 6]}, ["3", "7"]),
        ("name,beta,S\nA,1,2\nB,3,4\n", {"beta": [1, 3], "S": [2, 4]}, ["A", "B"]),
        ("label,x\n#1 low\xa0dose,０．５\n", {"x": [0.5]}, ["#1 low dose"]),
        ("name,A,B\nbeta,1,2\n", {"beta": [1, 2]}, ["A", "B"]),
        ("name,2020,2021\nbeta,1,2\n", {"beta": [1, 2]}, ["2020", "2021"]),
        ("label,beta,S\nbeta,1,2\nS,3,4\n", {"beta": [1, 3], "S": [2, 4]}, ["beta", "S"]),
        ("x\n1/11\n1 / (78 * 365)\n2×10^-1\n", {"x": [1 / 11, 1 / (78 * 365), 0.2]}, None),
        ("x\n0.30000000000000004\n5e-324\n", {"x": [0.1 + 0.2, 5e-324]}, None),
    ],
)
def test_particular_tables(read, text, columns, labels):
    found = read(text)
    assert found == (columns, labels)
    assert list(found[0]) == list(columns)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_encodings(read, encoding):
    assert read("label;µ\r\nSão Paulo;0,5\r\n", encoding) == ({"μ": [0.5]}, ["São Paulo"])


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("NA", "'NA' is not a number"),
        ("#N/A", "'#N/A' is not a number"),
        ("", "the cell is empty"),
        ("5 days", "no units"),
        ("5%", "percentage"),
        ("1_0", "not a number"),
        ("1-5", "not a number"),
        ("(5)", "not a number"),
        ("1/0", "not a number"),
        ("1/11/2024", "is a date"),
        ("11-Jan", "is a date"),
        ('"1,000"', "Write 1000 or 1,0000"),
        ('"1/1,000"', "ambiguous"),
        ('"1,000.5"', "no thousands separators"),
        ("nan", "finite"),
        ("1e999", "finite"),
        ("-1", "may not be negative"),
        ("11", "at most 10"),
    ],
)
def test_bad_cells_in_both_layouts(read, cell, message):
    with pytest.raises(InputError, match=rf"members.csv: row 4, column 1 \(beta\).*{message}"):
        read(f"beta,gamma\n0.5,1\n\n{cell},1\n")
    with pytest.raises(InputError, match=rf"members.csv: row 3, column 3 \(beta\).*{message}"):
        read(f"name,low,high\ngamma,1,1\nbeta,0.5,{cell}\n")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x;gamma\n0,125;1.000\n", "row 2, column 2 .*ambiguous"),
        ("x;gamma\n1;1.000\n", "row 2, column 2 .*ambiguous"),
        ("x;gamma\n1;1,000\n", "row 2, column 2 .*ambiguous"),
        ("x\n1,000\n2,000\n", "row 2, column 1 .*ambiguous"),
        ("x\n1 000\n2 000\n", "row 2, column"),
        ("x,gamma\n1,000,5\n2,000,6\n", "row 2, column 3: '5' is in a column with no heading"),
        ("x,gamma,\n1,2,\n1,000,6\n", "row 3, column 3: .*no heading"),
        ("x,notes\n1,000\n", "row 2, column 1: '1,000' may be one number"),
        (",gamma\n0.5,1\n", "row 2, column 1: .*no heading"),
        ("beta,gamma\n1,2\n1\n", "row 3, column 2 .*empty"),
        ('beta\n1\n""\n2\n', "row 3, column 1 .*empty"),
        ("beta,gamma\n1,2\nbeta,gamma\n1,2\n", "row 3, column 1 .*not a number"),
        ("beta,gama\n1,2\n", "row 1, column 2: .*Did you mean 'gamma'"),
        ("Title\nbetta;gama\n1;2\n", "row 2, column 1: .*Did you mean 'beta'"),
        ("betta\n1\n", "row 1, column 1: .*Did you mean 'beta'"),
        ("beta (1/day),gamma\n1,2\n", "Did you mean 'beta'"),
        ("country,beta\nPeru,1\n", "head it 'label'"),
        ("NH\n1\n", "tells 'Nh' from 'nH'"),
        ("X,beta\n1,5\n2,6\n", "may be R's index"),
        ("S,beta,initial_S\n1,2,3\n", "row 1, column 3: 'S' is also in column 1"),
        ("1,2\n3,4\n", "no header"),
        ("1,2\nbeta,gamma\n3,4\n", "row 1 has values, but is above the header"),
        ("beta,gamma\n", "no values below row 1"),
        ("# nothing\n,,\n", "only blank rows and comments"),
        ('beta,notes\n1,"open\n2,shut\n', "row 2 has a quote"),
        (",beta,gamma\nbeta,1,2\ngamma,3,4\n", "both along this row and down this column"),
        ("label,x\nlow,1\nhigh,2\nTotal,3\n", "row 4, column 1: 'Total' looks like a summary"),
        ("name,value,max\n-,-,-\nbeta,1,2\n", "row 2, column 1: '-' is not a parameter"),
        ("betta,0.5\ngamma,1\n", "row 1, column 1: .*Did you mean 'beta'"),
        ("betta,\ngamma,1\n", "row 1, column 1: .*Did you mean 'beta'"),
        ("name,value\nbetta,0.5\ngama,1\n", "row 2, column 1: .*Did you mean 'beta'"),
        ("name,value\nbeta,1\n,2\n", "row 3, column 1: the name is missing"),
        ("name,value\nbeta,1\nBeta,2\n", "row 3, column 1: 'beta' is also in row 2"),
        ("name,value\nbeta,NA\n", "row 2, column 2 .*'NA'"),
        ("name,a,c\nbeta,1,5 days\ngamma,1,6 days\n", "row 2, column 3 .*'5 days'"),
        ("name,a,c\nbeta,1,high\n", "row 2, column 3 .*'high'"),
        ("name,a,c\nbeta,1,\n", "row 2, column 3 .*empty"),
        ("name,a,a\nbeta,1,2\n", "row 1, column 3: 'a' also heads column 2"),
        ("name,min,max\nbeta,1,2\n", "no column of values"),
        ("name,value,reference\nbeta,0.5,2\n", "scenario or citations"),
        ("name,value,units\nS,1,000\n", "row 2, column 2: '1,000' may be one number"),
        ("beta,0,5\ngamma,0,25\n", "row 1, column 3: .*no heading"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(InputError, match=f"members.csv.*{message}"):
        read(text)


def test_what_is_left_out_is_logged(read, caplog):
    with caplog.at_level(logging.INFO, "dengue_fast"):
        read("Rates\n# draft\nname,value,units,upper bound\nbeta,0.5,1/day,1\n")
    for part in ("a title: 'Rates'", "1 comment", "column 3 (units)"):
        assert part in caplog.text
    (warning,) = (record for record in caplog.records if record.levelno == logging.WARNING)
    assert "column 4 (upper bound)" in warning.getMessage()


def test_long_tables_are_judged_as_a_whole(read):
    rows = "x;gamma\n" + "1,500;2\n" * 3000
    assert read(rows + "0,5;2\n")[0]["x"] == [1.5] * 3000 + [0.5]
    with pytest.raises(InputError, match="row 3002, column 2"):
        read(rows + "0,5;NA\n")


def test_limits(read, workbook, monkeypatch):
    monkeypatch.setattr("dengue_fast._tables.delimited.LONGEST_LINE", 20)
    assert read("x\n" + "1\n\n" * 50)[0] == {"x": [1] * 50}
    with pytest.raises(InputError, match="row 52 is longer than the limit"):
        read("x\n" + "1\n" * 50 + "1" * 30)
    monkeypatch.setattr("dengue_fast._tables.formats.LARGEST_TABLE", 10_000)
    monkeypatch.setattr("dengue_fast._tables.workbook.LARGEST_TABLE", 10_000)
    with pytest.raises(InputError, match="larger than the limit"):
        read("x\n" + "1\n" * 5000)
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        load(workbook([["x"], [1]]))


def test_workbooks(workbook):
    rows = [["Title"], [], [None, "beta", " gamma"], [None, 0.5, "1/4"], [], [None, "1,5", 2]]
    assert load(workbook([["Notes on the study"]], rows)) == (TWO, None)
    assert load(workbook([["name", 2020, 2021], ["x", 1.125, "0,5"]])) == ({"x": [1.125, 0.5]}, ["2020", "2021"])
    wrong_range = rb'<dimension ref="[^"]*"', b'<dimension ref="A1"'
    assert load(workbook(rows, edit=wrong_range)) == (TWO, None)


def test_formulas_give_their_saved_results(workbook):
    rows, unsaved = [["x"], [1], ["=1/4"]], rb"<v ?/>|<v></v>"
    assert load(workbook(rows, edit=(unsaved, b"<v>0.25</v>")))[0] == {"x": [1, 0.25]}
    with pytest.raises(InputError, match="no saved result"):
        load(workbook(rows, edit=(unsaved, b"<v>0</v>")))


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (datetime.datetime(2024, 1, 11), "is a date.*=1/11"),
        (True, "'True' is not a number"),
        ("=1/11", "no saved result"),
        ("#DIV/0!", "not a number"),
        (None, "empty"),
    ],
)
def test_bad_workbook_cells(workbook, value, message):
    with pytest.raises(InputError, match=rf"members.xlsx: row 3, column B \(gamma\).*{message}"):
        load(workbook([["beta", "gamma"], [], [1, value]]))


def test_unusable_workbooks(workbook):
    rows = [["beta"], [1]]
    with pytest.raises(InputError, match="several sheets"):
        load(workbook(rows, rows))
    with pytest.raises(InputError, match="is empty"):
        load(workbook())
    with pytest.raises(InputError, match="damaged"):
        load(workbook(rows, edit=(b"</sheetData>", b"")))
    path = workbook(rows)
    for data, message in [(path.read_bytes()[:500], "damaged"), (b"\xd0\xcf\x11\xe0" + bytes(99), r"old \.xls")]:
        path.write_bytes(data)
        with pytest.raises(InputError, match=message):
            load(path)
