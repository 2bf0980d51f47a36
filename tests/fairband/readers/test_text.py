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
    assert "line 1 is not UTF-8" in note


def test_one_stray_byte_leaves_the_rest_alone(path):
    path.write_bytes("Büro\n".encode() + b"20 \xb0C")
    assert read_text(path)[0] == "Büro\n20 °C"


def test_an_unknown_code_page_keeps_names_apart(path):
    path.write_bytes(b"\x81\n\x8d")
    assert len(set(read_text(path)[0].split("\n"))) == 2


def test_a_named_encoding_is_used_unless_the_file_has_a_mark(path):
    for saved_as in ("cp1251", "utf-16"):
        path.write_bytes("Цех".encode(saved_as))
        assert read_text(path, encoding="cp1251") == ("Цех", [])


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (b"PK\x03\x04rest", {}, "spreadsheet"),
        (b"a\nb\x00\x01\x02c and more", {}, "line 2.*binary"),
        (gzip.compress(b"text" * 50)[:-9], {}, "cut short"),
        (b"a" * 101, {"limit": 100}, "is larger than the limit"),
        (gzip.compress(b"a" * 101), {"limit": 100}, "once unpacked"),
        (b"a\n\xff", {"encoding": "utf-8"}, "line 2: this is not utf-8"),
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
