"""Vectors and matrices in files, as R, pandas, NumPy and spreadsheets save them."""

import pickle

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

from dengue_fast import InputError, load_model

AGES = ["0-4", "5-14", "15+"]
MATRIX = np.array([[1.5, 2, 3], [4, 5.25, 6], [7, 8, 9]])
VECTOR = MATRIX[0]


def read(path, over=("age", "age"), keys=""):
    model = path.with_name("model.toml")
    model.write_text(
        f'name = "m"\n[indices]\nage = {AGES}\nserotype = 3\nsex = ["f", "m"]\n'
        f'[parameters]\nc = {{ over = {list(over)}, file = "{path.name}"{keys} }}\n[equations]\nx = 0\n'
    )
    return load_model(model)


def values(tmp_path, text, *arguments):
    (path := tmp_path / "c.csv").write_text(text)
    return list(read(path, *arguments).parameters.values())


@pytest.mark.parametrize(
    "text",
    [
        "1.5,2,3\n4,5.25,6\n7,8,9",
        "1,5;2;3\r\n4;5,25;6\r\n7;8;9\r\n",
        "# Contacts a day\n1.5 2 3\n4 5.25 6\n7 8 9",
        ",0-4,5-14,15+\n0-4,1.5,2,3\n5-14,4,5.25,6\n15+,7,8,9",
        "age,15+,0-4,5–14\n5–14,6,4,5.25\n15+,9,7,8\n0-4,3,1.5,2",
        '"X0.4","X5.14","X15."\n"0-4",1.5,2,3\n"5-14",4,5.25,6\n"15+",7,8,9',
        '"","V1","V2","V3"\n"1",1.5,2,3\n"2",4,5.25,6\n"3",7,8,9',
        '"","15+","0-4","5-14"\n"1",9,7,8\n"2",3,1.5,2\n"3",6,4,5.25',
        ",0,1,2\n0,1.5,2,3\n1,4,5.25,6\n2,7,8,9",
        "0,1,2\n1.5,2,3\n4,5.25,6\n7,8,9",
        "15+,0-4,5-14\n9,7,8\n3,1.5,2\n6,4,5.25",
        "0-4,1.5,2,3\n5-14,4,5.25,6\n15+,7,8,9",
        "Daily contacts,,,,\n,,,,\n,0-4,5-14,15+,Total\n0-4,1.5,2,3,6.5\n5-14,4,5.25,6,15.25\n15+,7,8,9,24\n"
        "Total,12.5,15.25,18,45.75\nSource: made up,,,,",
        "from,to,contacts\n" + "".join(f"{AGES[i]},{AGES[j]},{MATRIX[i, j]}\n" for j in (2, 0, 1) for i in range(3)),
        "age_2,age,c\n" + "".join(f"{AGES[j]},{AGES[i]},{MATRIX[i, j]}\n" for j in range(3) for i in range(3)),
    ],
)
def test_forms_of_a_matrix(tmp_path, text):
    assert values(tmp_path, text) == MATRIX.ravel().tolist()


@pytest.mark.parametrize(
    ("text", "over", "keys"),
    [
        ("1.5\n2\n3", "age", ""),
        ("1.5,2,3", "age", ""),
        ("people\n1,5\n2\n3", "age", ""),
        ("15+,3\n0-4,1.5\n5-14,2", "age", ""),
        ("15+,0-4,5-14\n3,1.5,2", "age", ""),
        (",0\n0,1.5\n1,2\n2,3", "age", ""),
        ("Population\n\ngroup;people\n15+;3\n0-4;1,5\n5-14;2", "age", ""),
        ('"","group","people"\n"1","15+",3\n"2","0-4",1.5\n"3","5-14",2', "age", ""),
        ("group,area,c\n15+,7,3\n0-4,8,1.5\n5-14,9,2", "age", ""),
        ("group,2020,2021\n15+,7,3\n0-4,8,1.5\n5-14,9,2", "age", ', column = "2021"'),
        ("name,0-4,5-14,15+\nb,7,8,9\nc,1.5,2,3", "age", ""),
        ("serotype,rate\n3,3\n1,1.5\n2,2", "serotype", ""),
        ("DENV-3,3\nDENV-1,1.5\nDENV-2,2", "serotype", ""),
        ("3,1,2\n3,1.5,2", "serotype", ""),
    ],
)
def test_forms_of_a_vector(tmp_path, text, over, keys):
    assert values(tmp_path, text, [over], keys) == VECTOR.tolist()


def test_labels_show_a_transposed_matrix_and_fill_stands_for_what_is_left_out(tmp_path):
    assert values(tmp_path, ",m,f\n0-4,4,1\n5-14,5,2\n15+,6,3", ["sex", "age"]) == [1, 2, 3, 4, 5, 6]
    assert values(tmp_path, "from,to,n\nm,f,3", ["sex", "sex"], ", fill = 0") == [0, 0, 3, 0]
    assert values(tmp_path, ",f,m\nf,-,2\nm,3,", ["sex", "sex"], ", fill = 0") == [0, 2, 3, 0]


def test_a_comma_between_whole_numbers_marks_decimals_unless_it_follows_the_labels(tmp_path, caplog):
    assert values(tmp_path, "c\n1,5\n2,25\n0,5", ["serotype"]) == [1.5, 2.25, 0.5]
    assert values(tmp_path, "20,19", ["sex"]) == [20, 19]
    assert "WARNING" not in caplog.text
    assert values(tmp_path, "2,20\n1,19\n3,5", ["serotype"]) == [19, 20, 5]
    assert "'2,20' is read as two cells" in caplog.text


def test_workbooks_and_netcdf(tmp_path):
    frame = pd.DataFrame(MATRIX, AGES, AGES).iloc[[2, 0, 1], [1, 2, 0]]
    book = openpyxl.Workbook()
    book.active.append([1, 2])
    sheet = book.create_sheet("all places")
    for row in (["Contacts"], [], [None, None, *frame.columns], *([None, *row] for row in frame.itertuples())):
        sheet.append(row)
    book.save(tmp_path / "c.xlsx")
    xr.DataArray(frame, dims=["from", "to"], name="contacts").to_netcdf(tmp_path / "labelled.nc")
    xr.Dataset({"c": (["age_2", "age"], MATRIX.T), "other": 1}).to_netcdf(tmp_path / "named.nc")
    xr.DataArray(MATRIX).to_netcdf(tmp_path / "bare.nc")
    for name, keys in {"c.xlsx": ', sheet = "all places"', "labelled.nc": "", "named.nc": "", "bare.nc": ""}.items():
        assert list(read(tmp_path / name, keys=keys).parameters.values()) == MATRIX.ravel().tolist()


def test_a_loaded_model_needs_no_file_and_a_changed_file_is_read_again(tmp_path):
    (path := tmp_path / "c.csv").write_text("1\n2\n3")
    first = read(path, ["age"])
    path.write_text("4\n5\n6")
    assert list(read(path, ["age"]).parameters.values()) == [4, 5, 6]
    path.unlink()
    for copy in (pickle.loads(pickle.dumps(first)), load_model(first.text)):
        assert list(copy.parameters.values()) == [1, 2, 3]


@pytest.mark.parametrize(
    ("text", "over", "message"),
    [
        ("1,2,3\n4,5,6", "age age", r"c.csv has 2 row\(s\) of 3 value\(s\), but c\[age, age\] needs 3 row"),
        ("5,2,3,1\n4,5,6,1\n7,8,9,1\n2,2,2,2", "age age", r"has 4 row\(s\) of 4"),
        ("1,2\n3,4\n5,6", "sex age", r"has 3 row\(s\) of 2"),
        ("1,2,3\n4,5\n7,8,9", "age age", "row 2 has 2 cell"),
        ("1,2,3\n4,,6\n7,8,9", "age age", "row 2, column 2: the cell is empty"),
        ("1,2,3\n4,many,6\n7,8,9", "age age", "row 2, column 2: 'many' is not a number"),
        (",0-4,5-14,old\n0-4,1,2,3\n5-14,4,5,6\n15+,7,8,9", "age age", "'old' is no label of the index 'age'"),
        (",0-4,5-14,15+\n0-4,1,2,3\n0-4,4,5,6\n15+,7,8,9", "age age", "the label '0-4' twice"),
        (",0-4,5-14\n0-4,1,2\n5-14,4,5", "age age", r"lacks '15\+'"),
        ("from,to,n\nf,f,1\nf,m,2\nm,m,3", "sex sex", "lacks that for 'm', 'f'"),
        ("1\n2\n3\n4", "age", r"has 4 value\(s\), but c\[age\] needs 3"),
        ("age,n\n0-4,1\n5-14,2\nadult,3", "age", "row 4, column 1: 'adult' is no label"),
        ("town,n\nSuva,1\nNadi,2\nBa,3", "serotype", "'Suva' is no label.*list them under"),
        ("age,a,b\n0-4,1,1\n5-14,2,1\n15+,3,1", "age", "Name one with 'column'"),
        ("only words", "age", "has no numbers"),
    ],
)
def test_refusals(tmp_path, text, over, message):
    with pytest.raises(InputError, match=message):
        values(tmp_path, text, over.split())
