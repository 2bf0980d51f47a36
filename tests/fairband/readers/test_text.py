import gzip
import os
import tomllib

import pytest

from airlink.errors import InputError
from fairband.readers.text import read_text

SCENARIO = 'name = "Büro"\n[channel]\nnoise = 0.05\n'


@pytest.fixture
def path(tmp_path):
    return tmp_path / "scenario.toml"


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_every_unicode_form_gives_the_same_text(path, encoding, mark, line_end, pack):
    path.write_bytes(pack((mark + SCENARIO.replace("\n", line_end)).encode(encoding)))
    assert read_text(path) == (SCENARIO, [])


def test_a_code_page_is_assumed_with_a_note(path):
    path.write_bytes(SCENARIO.encode("cp1252") + b"\x1a")
    text, [note] = read_text(path)
    assert tomllib.loads(text) == {"name": "Büro", "channel": {"noise": 0.05}}
    assert "read as Windows-1252" in note


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize("name", ["Töpferei", "Café", "Entrée – 2", "Außen", "20 °C"])
def test_accents_in_a_small_table(path, name, encoding):
    text = f"site;11;15\n{name};0,9;0,6\nRampe;0,5;0,8\n"
    path.write_bytes(text.encode(encoding))
    assert read_text(path)[0] == text


def test_a_table_of_typographic_minus_signs_is_utf_8(path):
    text = "site,11,15\nTöpferei,−68,−77\ndock,−70,−81\n"
    path.write_bytes(text.encode())
    assert read_text(path) == (text, [])


def test_a_table_of_dashes_in_windows_1252(path):
    for length in range(1, 9):
        text = f"site;11;15;20\n{'a' * length};–68;–77;–71\nb;–70;–81;–75\n"
        path.write_bytes(text.encode("cp1252"))
        assert read_text(path)[0] == text


@pytest.mark.parametrize(
    ("encoding", "names"),
    [("cp1251", "Цех Двор"), ("shift_jis", "倉庫 工場"), ("gbk", "仓库 工厂")],
)
def test_an_unknown_code_page_leaves_the_numbers_alone(path, encoding, names):
    path.write_bytes("site,11,15\n{},0.9,0.6\n{},0.5,0.8\n".format(*names.split()).encode(encoding))
    rows = [line.split(",") for line in read_text(path)[0].splitlines()]
    assert rows[1][0] != rows[2][0] and rows[2][1:] == ["0.5", "0.8"]
    assert not any("\x80" <= sign < "\xa0" for row in rows for sign in row[0])


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("latin-1", "Büro"),
        ("utf-8-sig", "Büro"),
        ("UTF-16LE", "Büro"),
        ("shift_jis", "倉庫"),
        ("cp1250", "Łódź"),
        ("macroman", "Café"),
    ],
)
def test_an_encoding_may_have_any_of_its_names(path, encoding, name):
    text = f"site,11,15\n{name},0.9,0.6\n"
    path.write_bytes(text.encode(encoding))
    assert read_text(path, encoding=encoding) == (text, [])


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_one_accent_deep_in_a_large_file(path, encoding):
    text = "hall,11,-70\n" * 700_000 + "Büro,11,-70\n" + "hall,11,-70\n" * 200_000
    path.write_bytes(text.encode(encoding))
    assert (read_text(path, limit=16_000_000)[0] == text) is True  # no diff of 10 MB


def test_a_named_encoding_is_used_unless_the_file_has_a_mark(path):
    for saved_as in ("cp1251", "utf-16"):
        path.write_bytes("Цех".encode(saved_as))
        assert read_text(path, encoding="cp1251") == ("Цех", [])


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (b"PK\x03\x04rest", {}, "spreadsheet"),
        (b"a\nb\x00\x01\x02c" + b" and more" * 9, {}, "line 2.*binary"),
        (gzip.compress(b"text" * 50)[:-9], {}, "cut short"),
        (b"a" * 101, {"limit": 100}, "is larger than the limit"),
        (gzip.compress(b"a" * 101), {"limit": 100}, "once unpacked"),
        (b"a\n\xff", {"encoding": "utf-8"}, "is not text in utf-8"),
        (b"a", {"encoding": "klingon"}, "not a text encoding"),
        (b"a", {"encoding": "zip"}, "not a text encoding"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_content_is_named(path, content, options, message):
    path.write_bytes(content)
    with pytest.raises(InputError, match=f"scenario.toml.*{message}"):
        read_text(path, **options)


def test_a_file_at_the_limit_is_read_whole(path):
    path.write_bytes(b"a" * 100)
    assert read_text(path, limit=100)[0] == "a" * 100


def test_only_files_are_opened(path):
    with pytest.raises(InputError, match="does not exist"):
        read_text(path)
    with pytest.raises(InputError, match="is a folder"):
        read_text(path.parent)
    os.mkfifo(path)
    with pytest.raises(InputError, match="is a pipe"):
        read_text(path)
