import pytest

from rtpol import SettingsError
from rtpol._formats.text import read_text

TEXT = '# Zürich, 20 €\nname = "é"\n'


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_every_unicode_form_gives_the_same_text(tmp_path, caplog, encoding, mark, ending):
    (path := tmp_path / "a").write_bytes((mark + TEXT.replace("\n", ending)).encode(encoding))
    assert read_text(path) == TEXT
    assert not caplog.text


@pytest.mark.parametrize("content", [TEXT.encode("cp1252"), TEXT.encode().replace("ü".encode(), b"\xfc")])
def test_a_legacy_code_page_is_read_with_a_warning(tmp_path, caplog, content):
    (path := tmp_path / "a").write_bytes(content)
    assert read_text(path) == TEXT
    assert "line 1, is not UTF-8" in caplog.text


@pytest.mark.parametrize(
    ("content", "reason"),
    [(b"x" * 101, "larger than the limit"), (b"\x89PNG\0\0\0\r", "not a text file"), (b"\xff\xfea\0b", "UTF-16")],
)
def test_what_is_not_text_is_refused(tmp_path, content, reason):
    (path := tmp_path / "a").write_bytes(content)
    with pytest.raises(SettingsError, match=reason):
        read_text(path, limit_bytes=100)


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    with pytest.raises(SettingsError, match="absent: no such file"):
        read_text(tmp_path / "absent")
    with pytest.raises(SettingsError, match="is a folder"):
        read_text(tmp_path)
