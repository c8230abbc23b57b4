"""Writing changes a file's content, and nothing else about it."""

import os
import stat
import tempfile
from pathlib import Path

import pytest

import icaopt

SHEET = icaopt.Design([0, 1]).run_sheet(rng=0)
NOBODY = 65534

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX files")


@pytest.fixture
def own_folder():
    """That of an ordinary user, since the superuser may write anywhere."""
    user = os.geteuid()
    with tempfile.TemporaryDirectory() as folder:
        if user == 0:
            os.chown(folder, NOBODY, NOBODY)
            os.seteuid(NOBODY)
        try:
            yield Path(folder)
        finally:
            os.seteuid(user)


def test_a_pipe_is_written_into(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    result = icaopt.locally(icaopt.Model("a*x", "x"), {"x": (0, 1)}, {"a": 1})
    result.save(tmp_path / "plain")
    with open(os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)) as reader:
        SHEET.to_csv(tmp_path / "pipe")
        result.save(tmp_path / "pipe")
        assert reader.read() == SHEET.to_csv() + (tmp_path / "plain").read_text()
    assert (tmp_path / "pipe").is_fifo()


def test_a_terminal_is_written_into():
    controller, terminal = os.openpty()
    with open(controller) as screen, open(terminal, "rb"):
        SHEET.to_csv(os.ttyname(terminal))
        assert screen.readline() == "run,x\n"


def test_an_open_descriptor_keeps_its_file(tmp_path):
    with open(tmp_path / "log", "a") as log:
        SHEET.to_csv(f"/dev/fd/{log.fileno()}")
        log.write("more")
    assert (tmp_path / "log").read_text() == SHEET.to_csv() + "more"


@pytest.mark.parametrize("exists", [True, False])
def test_a_link_stays_a_link(exists, tmp_path):
    if exists:
        (tmp_path / "target").write_text("old")
    (tmp_path / "link").symlink_to("target")
    SHEET.to_csv(tmp_path / "link")
    assert ((tmp_path / "link").is_symlink(), (tmp_path / "target").read_text()) == (True, SHEET.to_csv())


def test_a_read_only_file_is_left_alone(tmp_path):
    (tmp_path / "runs.csv").write_text("results")
    (tmp_path / "runs.csv").chmod(0o444)
    with pytest.raises(PermissionError, match=r"runs\.csv.*read-only"):
        SHEET.to_csv(tmp_path / "runs.csv")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["results"]


def test_a_file_that_only_others_may_write_is_left_alone(own_folder):
    (own_folder / "runs.csv").write_text("results")
    (own_folder / "runs.csv").chmod(0o464)
    with pytest.raises(PermissionError, match=r"runs\.csv"):
        SHEET.to_csv(own_folder / "runs.csv")
    assert (own_folder / "runs.csv").read_text() == "results"


def test_a_closed_folder_takes_no_new_file_but_its_own_can_be_written(own_folder):
    (own_folder / "old.csv").touch()
    own_folder.chmod(0o555)
    SHEET.to_csv(own_folder / "old.csv")
    assert (own_folder / "old.csv").read_text() == SHEET.to_csv()
    with pytest.raises(PermissionError, match=r"Cannot write .*new\.csv"):
        SHEET.to_csv(own_folder / "new.csv")


def test_the_mode_and_the_owner_stay(tmp_path):
    path = tmp_path / "runs.csv"
    path.touch(0o600)
    if os.geteuid() == 0:
        os.chown(path, NOBODY, NOBODY)
    before = path.stat()
    SHEET.to_csv(path)
    after = path.stat()
    assert (stat.S_IMODE(after.st_mode), after.st_uid, after.st_gid) == (0o600, before.st_uid, before.st_gid)


def test_a_folder_is_no_file(tmp_path):
    with pytest.raises(IsADirectoryError, match="it is a folder"):
        SHEET.to_csv(tmp_path)
    with pytest.raises(FileNotFoundError, match="folder does not exist"):
        SHEET.to_csv(tmp_path / "none" / "runs.csv")
