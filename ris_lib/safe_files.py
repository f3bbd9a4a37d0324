"""Replacing a file whole, and keeping other writers out, on any file system."""

import errno
import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock


class FileInUse(PermissionError):
    """The folder can be written, but the file cannot be replaced: Windows, with a viewer open."""


def write_atomically(path: Path, content: bytes | memoryview) -> None:
    """Replace `path` with `content`, or leave it as it was."""
    partial, written = path.with_name(f".{path.name}.partial"), False
    try:
        partial.unlink(missing_ok=True)  # a killed run of another user may have left it
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():  # whoever could write the old file can write the new one
            with suppress(OSError, AttributeError):  # not every system or user can
                shutil.copymode(path, partial)
                os.chown(partial, -1, path.stat().st_gid)
        written = True
        partial.replace(path)
    except OSError as error:
        held = written and error.errno in (errno.EACCES, errno.EPERM, errno.EBUSY, errno.ETXTBSY)
        cause = "another program may have it open" if held else error.strerror
        raise (FileInUse if held else OSError)(
            error.errno, f"Could not write {path} ({cause}); it was left as it was"
        ) from error
    finally:
        partial.unlink(missing_ok=True)


def _system_locks(path: Path) -> bool:
    """Tell whether the file system can lock `path`. Some NFS and Lustre mounts cannot."""
    if sys.platform == "win32":
        return True
    import fcntl

    is_anothers = path.exists() and not os.access(path, os.W_OK)
    with path.open("rb" if is_anothers else "ab") as file:
        try:
            fcntl.flock(file, (fcntl.LOCK_SH if is_anothers else fcntl.LOCK_EX) | fcntl.LOCK_NB)
        except OSError as error:
            return error.errno not in (errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP)
        if is_anothers:  # nobody holds it, so make way for one of our own
            path.unlink()
    return True


@contextmanager
def only_writer(path: Path, name: str) -> Iterator[None]:
    """Keep other writers away from `path`, which an error calls `name`."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if not os.access(path.parent, os.W_OK):  # then nobody writes there, and reading needs no lock
        yield
        return
    lock: filelock.BaseFileLock
    if _system_locks(file := path.with_name(f".{path.name}.lock")):
        lock = filelock.FileLock(file, timeout=0)  # the system frees it when its process dies
        advice = ". Wait for it, or choose another path."
    else:
        lock = filelock.SoftFileLock(file.with_suffix(".owner"), timeout=0)
        advice = (
            ", or a run was killed: this file system has no locks that could tell which. If no "
            f"run is writing to it, delete {lock.lock_file} and call again. No trial is lost."
        )
    try:
        lock.acquire()
    except (filelock.Timeout, PermissionError):
        raise ValueError(f"{name} is in use by another run{advice}") from None
    try:
        yield
    finally:
        lock.release()
