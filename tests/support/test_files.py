"""A write either replaces all its files or leaves the old ones as they were."""

import errno
import os
from pathlib import Path

from mpi4py import MPI

import pytest

from fnpde import InputError
from fnpde.support.files import check_writable, write_atomically

WORLD = MPI.COMM_WORLD


def contents(folder):
    return {each.name: each.read_text() for each in folder.iterdir()}


def pair(text):
    return lambda path: (path.write_text(text), path.with_suffix(".h5").write_text(text))


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("none/a", "none does not exist"),
        ("file/a", "file is not a folder"),
        ("folder", "it is a folder"),
        ("pipe", "not a regular file"),
        ("n" * 300, "too long"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_place_is_refused(name, cause, tmp_path):
    (tmp_path / "file").touch()
    (tmp_path / "folder").mkdir()
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match=cause):
        check_writable(tmp_path / name, WORLD)


@pytest.mark.parametrize("path", [None, 3, "", "a\0b"])
def test_what_is_no_name_is_refused(path):
    with pytest.raises(InputError, match="must be a file name"):
        check_writable(path, WORLD)


def test_read_only_file_is_refused(tmp_path, monkeypatch):
    (tmp_path / "a").touch()
    # File modes do not bind the superuser, whom a container's tests run as.
    monkeypatch.setattr(os, "access", lambda *_: False)
    with pytest.raises(InputError, match="read-only"):
        check_writable(tmp_path / "a", WORLD)


def test_check_leaves_no_trace(tmp_path):
    (tmp_path / "a").write_text("old")
    check_writable(tmp_path / "a", WORLD)
    check_writable(tmp_path / "b", WORLD)
    assert contents(tmp_path) == {"a": "old"}


@pytest.mark.parallel
def test_full_disk_keeps_the_old_files_and_reaches_every_rank(shared_path):
    def fail(path):
        pair("new")(path)
        raise OSError(errno.ENOSPC, "")

    write_atomically(shared_path / "a.xdmf", WORLD, pair("old"))
    with pytest.raises(InputError, match=r"a\.xdmf: No space left"):
        write_atomically(shared_path / "a.xdmf", WORLD, fail)
    assert contents(shared_path) == {"a.xdmf": "old", "a.h5": "old"}


@pytest.mark.parametrize(("existing", "renames"), [(True, 3), (False, 2)])
@pytest.mark.parametrize("just_after", [False, True])
def test_interruption_never_mixes_a_pair(existing, renames, just_after, tmp_path, monkeypatch):
    replace = Path.replace
    if existing:
        pair("old")(tmp_path / "a.xdmf")
    before = contents(tmp_path)
    for fatal in range(renames):
        calls = iter(range(99))

        def interrupted(source, target, calls=calls, fatal=fatal):
            is_fatal = next(calls) == fatal
            if just_after or not is_fatal:
                replace(source, target)
            if is_fatal:
                raise KeyboardInterrupt

        monkeypatch.setattr(Path, "replace", interrupted)
        with pytest.raises(KeyboardInterrupt):
            write_atomically(tmp_path / "a.xdmf", WORLD, pair("new"))
        finished = just_after and fatal == renames - 1
        assert contents(tmp_path) == ({"a.xdmf": "new", "a.h5": "new"} if finished else before)


def test_link_and_mode_survive(tmp_path):
    (real := tmp_path / "real").write_text("old")
    real.chmod(0o640)
    (link := tmp_path / "link").symlink_to(real)
    write_atomically(link, WORLD, lambda path: path.write_text("new"))
    assert link.is_symlink() and real.read_text() == "new"
    assert real.stat().st_mode & 0o777 == 0o640
