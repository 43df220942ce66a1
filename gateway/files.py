"""Writing files so that a power cut leaves the old content or the new, never half."""

import os
import stat
import tempfile
from pathlib import Path


def write_atomically(path: Path, content: bytes, *, mode: int = 0o600, replace: bool = True) -> None:
    """A file that exists keeps its permissions and owner; with `replace=False` it keeps its content too."""
    path.parent.mkdir(parents=True, exist_ok=True)
    handle, draft = tempfile.mkstemp(dir=path.parent, prefix=".", suffix=".tmp")
    try:
        with os.fdopen(handle, "wb") as file:
            exists = path.exists()
            model = (path if exists else path.parent).stat()
            os.fchmod(handle, stat.S_IMODE(model.st_mode) if exists else mode)
            if os.geteuid() == 0:  # a command run with sudo must not lock the service out
                os.fchown(handle, model.st_uid, model.st_gid)
            file.write(content)
            file.flush()
            os.fsync(handle)
        if replace:
            Path(draft).replace(path)
        else:
            os.link(draft, path)
    except FileExistsError:
        return
    finally:
        Path(draft).unlink(missing_ok=True)
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)
