"""Writing a file so that a failure leaves the old one whole, and nothing but its content changes."""

import errno
import os
import re
import secrets
import stat
from contextlib import suppress
from pathlib import Path

ANY_WRITE_PERMISSION = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH
# A file may be writable though its folder is closed to us, or though it is mounted on its own.
CANNOT_BE_REPLACED = (errno.EACCES, errno.EPERM, errno.EROFS, errno.EBUSY)
_DESCRIPTORS = re.compile(r"/dev/fd|/proc/.+/fd")  # folders whose entries stand for a process's open files


def write_atomically(path: str | os.PathLike[str], content: bytes) -> None:
    """A draft is renamed over an ordinary file. Whatever a rename would destroy, as a pipe, is written into."""
    given, name = Path(path).expanduser(), repr(os.fspath(path))
    try:
        old = given.stat()
    except (FileNotFoundError, NotADirectoryError):
        if not given.resolve().parent.is_dir():
            raise FileNotFoundError(f"Cannot write {name}: its folder does not exist.") from None
        old = None
    if old is not None and stat.S_ISDIR(old.st_mode):
        raise IsADirectoryError(f"Cannot write {name}: it is a folder. Add the name of a file.")
    try:
        _write(given, old, content)
    except OSError as error:  # it may name the draft, which the user has never heard of
        cause = error.strerror or str(error)
        failure = type(error)(f"Cannot write {name}: {cause}. Remove that cause, or write to another place.")
        failure.errno = error.errno
        raise failure from None


def _write(given: Path, old: os.stat_result | None, content: bytes) -> None:
    if old is not None and (not stat.S_ISREG(old.st_mode) or _names_a_descriptor(given)):
        given.write_bytes(content)
        return
    if old is not None:
        _require_writable(given, old)
    try:
        _replace(given.resolve(), old, content)
    except OSError as error:
        if old is None or error.errno not in CANNOT_BE_REPLACED:
            raise
        given.write_bytes(content)


def _names_a_descriptor(path: Path) -> bool:
    """As /dev/stdout does. After a rename, that descriptor would go on writing to a file without a name."""
    while not _DESCRIPTORS.fullmatch(str(path.parent.resolve())):
        if not path.is_symlink():
            return False
        path = path.parent / path.readlink()
    return True


def _require_writable(path: Path, old: os.stat_result) -> None:
    """A rename asks only for the folder's permission. The mode is heeded even where the user may overrule it."""
    if not old.st_mode & ANY_WRITE_PERMISSION:
        raise PermissionError(errno.EACCES, "it is read-only")
    os.close(os.open(path, os.O_WRONLY))


def _replace(target: Path, old: os.stat_result | None, content: bytes) -> None:
    draft = target.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        with open(draft, "xb") as file:
            if old is not None:
                _copy_access(old, draft)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        with suppress(OSError):
            draft.unlink()


def _copy_access(old: os.stat_result, draft: Path) -> None:
    """The old file's mode, and its group and owner as far as we may give them."""
    if hasattr(os, "chown"):
        with suppress(OSError):
            os.chown(draft, -1, old.st_gid)
        with suppress(OSError):
            os.chown(draft, old.st_uid, -1)
    draft.chmod(stat.S_IMODE(old.st_mode))
