import fcntl
import os

import pytest

from tests.support.demo import Installed


@pytest.fixture(scope="session")
def installed(tmp_path_factory):
    """The first worker to need it installs heatledger and runs the demo, and the others wait for that."""
    base = tmp_path_factory.getbasetemp()
    shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    installed = Installed(shared / "installed")
    with (shared / "installed.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not installed.home.exists():
            installed.install()
            done = installed.run("demo", "--once")
            (installed.home / "output.txt").write_text(done.stdout + done.stderr)
    assert (installed.home / "output.txt").exists(), "the demo has failed in another test"
    return installed
