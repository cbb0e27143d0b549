import os
import threading

import pytest

from dengue_fast._errors import InputError
from dengue_fast._files.text import parse_toml, read_text

TEXT = '# Müller’s rates\nname = "µ"\n'


def saved(tmp_path, data):
    path = tmp_path / "model.toml"
    path.write_bytes(data)
    return path


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode_encodings_and_line_ends(tmp_path, encoding, mark, end):
    assert read_text(saved(tmp_path, (mark + TEXT.replace("\n", end)).encode(encoding))) == TEXT


def test_windows_code_pages(tmp_path, caplog):
    assert read_text(saved(tmp_path, TEXT.encode() + b"# \xe9")) == TEXT + "# é"
    assert "read as Windows-1252" in caplog.text
    assert read_text(saved(tmp_path, TEXT.encode("cp1252"))) == TEXT
    assert parse_toml(read_text(saved(tmp_path, "# ťažký\na = 1".encode("cp1250"))), "") == {"a": 1}


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "is empty"),
        (b"\xef\xbb\xbf \r\n", "is empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "not a text file"),
        (bytes(64), "not a text file"),
        (b"\xef\xbb\xbfa = 1\n# \xe9\n", "line 2 is not valid UTF-8"),
        ("a = 1\n".encode("utf-16")[:-1], "not valid UTF-16"),
        (b"#" * 1001, "larger than the limit"),
    ],
    ids=range(7),
)
def test_unusable_contents(tmp_path, data, message):
    with pytest.raises(InputError, match=f"model.toml.*{message}"):
        read_text(saved(tmp_path, data), limit=1000)


def test_unusable_paths(tmp_path):
    for path, message in [
        (tmp_path / "absent.toml", "no such file"),
        (tmp_path, "is a folder"),
        (tmp_path / "a\0b", "cannot be read"),
    ]:
        with pytest.raises(InputError, match=message):
            read_text(path)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_pipes_are_read_up_to_the_limit(tmp_path):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)

    def read(limit):
        writer = threading.Thread(target=pipe.write_bytes, args=[b"a = 1\n"])
        writer.start()
        try:
            return read_text(pipe, limit)
        finally:
            writer.join()

    assert read(6) == "a = 1\n"
    with pytest.raises(InputError, match="larger than the limit"):
        read(5)


def test_pasted_spaces():
    assert parse_toml("\xa0a\xa0=\u202f1\u200b\n", "") == {"a": 1}
    assert parse_toml('table = "a\xa0b.csv"', "") == {"table": "a\xa0b.csv"}


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("mu = 1/11", 'in quotes, as in mu = "1/11"'),
        ("S = -beta * S", "expression in quotes"),
        ("model = treatment", "Put text"),
        ("mu = { value = 1/11 }", "fraction"),
        ("mu = .5", "digit on each side"),
        ("mu = [1., 2]", "digit on each side"),
        ("mu = 0,5", "decimal point"),
        ("mu = −1", "plain hyphen"),
        ("mu = 5 days", "number alone"),
        ("mu =", "Give a value"),
        ("mu: 5", "name = value"),
        ("lazy = True", "small letters"),
        ("β = 0.5", '"β" = 0.5'),
        ("beta_β = 0.5", '"β" = 0.5'),
        ("name = “SIR”", "curly quotes"),
        ('name = "SIR”', "curly quotes"),
        ('name = "SIR', "Close the quotes"),
        ("first = 2", "given twice"),
        ("[my table]", "no spaces"),
        ("a = [1 2]", "commas between"),
        (r'table = "C:\Users\me\a.csv"', "single quotes"),
        (r'table = "data\members.csv"', "single quotes"),
    ],
)
def test_syntax_errors_show_the_line_and_a_remedy(line, hint):
    with pytest.raises(InputError) as caught:
        parse_toml(f"first = 1\n{line}\nlast = 3\n", "model.toml")
    assert str(caught.value).startswith(f"model.toml: line 2, '{line}'")
    assert hint in str(caught.value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a = " + "[" * 5000 + "]" * 5000, "nested"),
        ("a." * 100 + "a = 1", "nested"),
        ("a." * 100_000 + "a = 1", "nested"),
        ("\na = " + "9" * 5000, "line 2 has too large a number"),
        ("\na = 0x" + "f" * 5000, "line 2 has too large a number"),
        ("a = [1,\n2\n", "line 2.*close each"),
    ],
    ids=range(6),
)
def test_runaway_documents(text, message):
    with pytest.raises(InputError, match=message):
        parse_toml(text, "model.toml")
