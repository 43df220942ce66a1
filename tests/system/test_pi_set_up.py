import re
import subprocess
import sys
from pathlib import Path

from tests.support.needs import program

PI = Path(__file__).parents[2] / "deploy/pi"


def analyze(*arguments):
    return subprocess.run([program("systemd-analyze"), *arguments], capture_output=True, text=True, check=False)


def test_systemd_accepts_the_unit_and_rates_it_as_hardened(tmp_path):
    unit = tmp_path / "heatledger.service"
    unit.write_text(re.sub(r"ExecStart=\S+", f"ExecStart={sys.executable}", (PI / unit.name).read_text()))
    verified = analyze("verify", "--man=no", unit)
    assert (verified.returncode, [line for line in verified.stderr.splitlines() if "heatledger" in line]) == (0, [])
    rated = analyze("security", "--offline=true", "--threshold=25", unit)
    assert rated.returncode == 0, rated.stdout
