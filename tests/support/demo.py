"""One run of `heatledger demo --once` for all tests: installed from a wheel, outside the checkout."""

import os
import shutil
import signal
import subprocess
import sys
import sysconfig
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

CHECKOUT = Path(__file__).parents[2]
LIMIT_S = 900


@dataclass(frozen=True)
class Installed:
    home: Path

    @property
    def wheel(self):
        (wheel,) = (self.home / "dist").glob("*.whl")
        return wheel

    @property
    def python(self):
        return self.home / "venv/bin/python"

    @property
    def town(self):
        """Only to be read. Work on `copy_town`."""
        return self.home / "heatledger-demo"

    @property
    def output(self):
        return (self.home / "output.txt").read_text()

    def copy_town(self, target):
        return Path(shutil.copytree(self.town, target))

    def run(self, *arguments, status=0):
        with self.started(*arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
            stdout, stderr = process.communicate(timeout=LIMIT_S)
        assert process.returncode == status, stderr
        assert "Traceback" not in stderr
        return subprocess.CompletedProcess(arguments, status, stdout, stderr)

    @contextmanager
    def started(self, *arguments, **streams):
        """In a process group of its own, as at a terminal."""
        environment = {name: text for name, text in os.environ.items() if not name.startswith(("PYTHON", "HEATLEDGER"))}
        command = [self.python.with_name("heatledger"), *map(str, arguments)]
        with subprocess.Popen(
            command, cwd=self.home, env=environment, text=True, process_group=0, **streams
        ) as process:
            try:
                yield process
            finally:
                process.kill()

    def install(self):
        """The dependencies are those of this environment. A folder named in a .pth file brings no editable install."""
        _call(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", self.home / "dist", cwd=CHECKOUT)
        _call(sys.executable, "-m", "venv", "--without-pip", self.home / "venv")
        _call(sys.executable, "-m", "pip", "--python", self.python, "install", "--no-deps", "--no-index", self.wheel)
        (packages,) = self.home.glob("venv/lib/python*/site-packages")
        (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))


def press_ctrl_c(process):
    os.killpg(process.pid, signal.SIGINT)
    return process.wait(LIMIT_S)


def _call(*command, cwd=None):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
