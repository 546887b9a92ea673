import errno
import os

import pytest

from pdecredit.errors import InputError
from pdecredit.io.atomic import KeptElsewhereError, check_writable, replacing


@pytest.fixture
def old(tmp_path):
    (tmp_path / "out.csv").write_text("old")
    return tmp_path / "out.csv"


def test_follows_a_link_and_keeps_permissions(old, tmp_path):
    old.chmod(0o640)
    link = tmp_path / "link.csv"
    link.symlink_to(old)
    with replacing(link) as draft:
        draft.write_text("new")
        assert (old.read_text(), draft.suffix) == ("old", ".csv")
    assert link.is_symlink()
    assert (old.read_text(), old.stat().st_mode & 0o777) == ("new", 0o640)


def test_a_new_file_gets_ordinary_permissions(old, tmp_path):
    with replacing(tmp_path / "new") as draft:
        draft.write_text("new")
    assert (tmp_path / "new").stat().st_mode == old.stat().st_mode


def test_checks_and_interruptions_leave_nothing_behind(old, tmp_path):
    check_writable(old)
    check_writable(tmp_path / "new")
    with pytest.raises(KeyboardInterrupt), replacing(old) as draft:
        draft.write_text("half")
        raise KeyboardInterrupt
    assert (list(tmp_path.iterdir()), old.read_text()) == ([old], "old")


def test_full_disk(old, tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="disk is full"):
        check_writable(old)
    with pytest.raises(InputError, match="disk is full"), replacing(old) as draft:
        draft.write_text("new")
    assert (list(tmp_path.iterdir()), old.read_text()) == ([old], "old")


@pytest.mark.parametrize(
    ("name", "message"),
    [(".", "a directory"), ("new/", "a directory"), ("no/x", "no directory"), ("pipe", "pipe"), ("x" * 300, "long")],
    ids=lambda value: value[:12],
)
def test_unwritable_paths(tmp_path, name, message):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match=f"cannot write: .*{message}"):
        check_writable(f"{tmp_path}/{name}")


def test_read_only_file(old, monkeypatch):
    monkeypatch.setattr(os, "access", lambda path, mode: False)  # file modes do not bind a superuser
    with pytest.raises(InputError, match="read-only"):
        check_writable(old)


def test_a_file_that_cannot_be_replaced_gets_the_new_one_beside_it(old, tmp_path, monkeypatch):
    def in_use(source, target):
        raise PermissionError(errno.EACCES, "Access is denied")

    monkeypatch.setattr(os, "replace", in_use)
    for text, name in [("first", "out.new.csv"), ("second", "out.new2.csv")]:
        with pytest.raises(KeptElsewhereError, match=f"Access is denied.*{name}$"), replacing(old) as draft:
            draft.write_text(text)
    found = {path.name: path.read_text() for path in tmp_path.iterdir()}
    assert found == {"out.csv": "old", "out.new.csv": "first", "out.new2.csv": "second"}


def test_a_file_that_is_locked_already_is_refused_beforehand(old, monkeypatch):
    real = os.open

    def locked(path, *arguments, **options):
        if os.fspath(path) == str(old):
            raise PermissionError(errno.EACCES, "Permission denied")
        return real(path, *arguments, **options)

    monkeypatch.setattr(os, "open", locked)
    with pytest.raises(InputError, match="locked; close the program"):
        check_writable(old)
