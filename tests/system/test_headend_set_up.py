import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.needs import program

HEADEND = Path(__file__).parents[2] / "deploy/headend"


@pytest.mark.parametrize("name", ["heatledger-broker", "heatledger-ingest@", "heatledger-worker"])
def test_systemd_accepts_each_unit_and_rates_it_as_hardened(tmp_path, name):
    unit = tmp_path / f"{name.replace('@', '@1')}.service"
    unit.write_text(re.sub(r"ExecStart=\S+", f"ExecStart={sys.executable}", (HEADEND / f"{name}.service").read_text()))
    (tmp_path / f"{unit.name}.d").mkdir()
    shutil.copy(HEADEND / "hardening.conf", tmp_path / f"{unit.name}.d")

    analyze = program("systemd-analyze")
    verified = subprocess.run([analyze, "verify", "--man=no", unit], capture_output=True, text=True, check=False)
    assert (verified.returncode, [line for line in verified.stderr.splitlines() if "heatledger" in line]) == (0, [])
    subprocess.run([analyze, "security", "--offline=true", "--threshold=30", unit], check=True)


def test_the_installer_asks_for_the_host_before_it_does_anything():
    done = subprocess.run([HEADEND / "install.sh"], capture_output=True, text=True, check=False)
    assert (done.returncode, done.stdout) == (1, "")
    assert "name the host" in done.stderr
