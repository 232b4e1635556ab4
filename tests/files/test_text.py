import pytest

from motune.errors import InputError
from motune.files.text import read_text

TEXT = 'title = "Réacteur, 20 °C"\n\n[parameters]\nk = 1.5\n'


def read(tmp_path, content, max_bytes=1000):
    path = tmp_path / "file.txt"
    path.write_bytes(content)
    return read_text(path, max_bytes)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
def test_every_unicode_form_gives_the_same_text(tmp_path, encoding, mark, line_end):
    decoded = read(tmp_path, (mark + TEXT.replace("\n", line_end)).encode(encoding))
    assert (decoded.text, decoded.notices) == (TEXT, ())


def test_code_page_1252_is_read_with_a_notice(tmp_path):
    decoded = read(tmp_path, (TEXT + "# 5 €…\n").encode("cp1252"))
    assert decoded.text == TEXT + "# 5 €…\n"
    assert "1252" in decoded.notices[0]


@pytest.mark.parametrize(("content", "text"), [(b"", ""), (b"a\r\n\x1a", "a\n"), (b"a\x00", "a")])
def test_short_files(tmp_path, content, text):
    assert read(tmp_path, content).text == text


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR", "not a text file"),
        (bytes(64), "not a text file"),
        (b"\xef\xbb\xbfa\nb\xe9\n", "line 2"),
        (b"x" * 1001, "limit of 1,000 bytes"),
    ],
)
def test_refusals_name_the_file_and_the_cause(tmp_path, content, words):
    with pytest.raises(InputError, match=f"file.txt.*{words}"):
        read(tmp_path, content)


def test_missing_file_and_folder(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_text(tmp_path / "absent", 10)
    with pytest.raises(InputError, match="folder"):
        read_text(tmp_path, 10)
