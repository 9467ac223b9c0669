import pytest

from rtpol import SettingsError
from rtpol._formats.paths import atomic_write, check_output, find_files


def test_files_folders_and_globs_give_each_file_once(tmp_path):
    for name in ("a[1].mseed", "d/b.sac", "d/e/c", "d/stations.xml", "d/.hidden"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    (tmp_path / "d/e/loop").symlink_to(tmp_path / "d")
    found = find_files([tmp_path / "a[1].mseed", tmp_path / "d", f"{tmp_path}/*/*.sac"])
    assert [path.name for path in found] == ["a[1].mseed", "b.sac", "c"]


@pytest.mark.parametrize(("name", "reason"), [("x", "no such file"), ("*.x", "no file matches"), ("", "no recordings")])
def test_a_name_that_gives_nothing_is_an_error(tmp_path, name, reason):
    with pytest.raises(SettingsError, match=reason):
        find_files([tmp_path / name])


def test_an_output_may_not_be_an_input_under_another_name(tmp_path):
    (source := tmp_path / "in").touch()
    (link := tmp_path / "link").hardlink_to(source)
    with pytest.raises(SettingsError, match="would overwrite"):
        check_output(link, [source])


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (path := tmp_path / "out").write_bytes(b"old")
    with pytest.raises(KeyboardInterrupt), atomic_write(path) as file:
        file.write(b"new")
        raise KeyboardInterrupt
    assert [(found, found.read_bytes()) for found in tmp_path.iterdir()] == [(path, b"old")]
