"""Parts from outside: absent ones skip a test, unless CI has promised them."""

import os
import shutil
from pathlib import Path

import pytest


def lacking(what):
    if os.environ.get("HEATLEDGER_NO_SKIPS"):
        pytest.fail(f"{what}, and HEATLEDGER_NO_SKIPS is set")
    pytest.skip(what)


def program(name, *more_folders):
    """The path of an installed program."""
    folders = [os.environ.get("PATH", ""), "/usr/sbin", *map(str, more_folders)]
    return shutil.which(name, path=os.pathsep.join(folders)) or lacking(f"{name} is not installed")


def corpus():
    """The folder of real telegrams and sample files, which may not be kept in this project."""
    folder = os.environ.get("HEATLEDGER_CORPUS")
    if not folder:
        pytest.skip("HEATLEDGER_CORPUS does not name the folder of outside data")
    return Path(folder).resolve()
