import errno
import os
from pathlib import Path

import pytest

from shadeflow.io.atomic import atomic_directory, atomic_path, remove_partial_files, write_text


def test_a_failed_write_keeps_the_old_file_and_names_it(tmp_path):
    write_text(path := tmp_path / "table.csv", "old")
    with pytest.raises(OSError) as error, atomic_path(path) as partial:
        partial.write_text("ne")
        raise OSError(errno.ENOSPC, "No space left on device")
    assert error.value.filename == str(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_failed_directory_leaves_nothing(tmp_path):
    with pytest.raises(KeyboardInterrupt), atomic_directory(tmp_path / "a/b") as staging:
        (staging / "first").touch()
        raise KeyboardInterrupt
    assert list(tmp_path.iterdir()) == []


def test_finished_directory_keeps_other_files(tmp_path):
    (tmp_path / "notes").touch()
    with atomic_directory(tmp_path) as staging:
        (staging / "first").touch()
        assert not (tmp_path / "first").exists()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["first", "notes"]


def test_temporary_files_are_removed_except_those_of_another_run(tmp_path):
    kept = ["tables/a.csv", "quick/.lock", "quick/.partial-1-a.csv"]
    for name in [*kept, "tables/.partial-1-a.csv", "photos/cat/.partial-x/normals.npy"]:
        write_text(tmp_path / name, "")
    remove_partial_files(tmp_path)
    files = {path for path in tmp_path.rglob("*") if path.is_file()}
    assert files == {tmp_path / name for name in kept}


def test_a_file_that_cannot_move_leaves_the_whole_old_result(tmp_path, monkeypatch):
    def refuse_once(source, target):
        if (source.name, source.read_text()) == ("second", "new"):
            raise PermissionError(errno.EACCES, "In use")
        os.replace(source, target)  # noqa: PTH105

    for name in ("first", "second", "stale"):
        write_text(tmp_path / name, "old")
    monkeypatch.setattr(Path, "replace", refuse_once)
    with pytest.raises(PermissionError), atomic_directory(tmp_path, ["stale"]) as staging:
        for name in ("added", "first", "second"):
            (staging / name).write_text("new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"] * 3
