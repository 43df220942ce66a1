"""heatledger as a user gets it: from a wheel, outside the checkout."""

import subprocess
import zipfile

from tests.support.demo import CHECKOUT

PACKAGES = ("billing", "drivers", "gateway", "simulators")


def test_the_wheel_holds_every_file_of_the_packages(installed):
    files = {
        path.relative_to(CHECKOUT).as_posix()
        for package in PACKAGES
        for path in (CHECKOUT / package).rglob("*")
        if path.is_file() and "__pycache__" not in path.parts and not path.name.startswith(".")
    }
    packed = set(zipfile.ZipFile(installed.wheel).namelist())
    assert {"billing/documents/letter.typ", "billing/tariffs/erfurt.toml", "gateway/demo/heatledger.toml"} < files
    assert files - packed == set()
    assert {name.split("/")[0] for name in packed if ".dist-info/" not in name} == set(PACKAGES)


def test_the_installed_program_cannot_reach_the_checkout(installed):
    script = f"import sys; print(*sys.path, *(__import__(name).__file__ for name in {PACKAGES}), sep='\\n')"
    paths = subprocess.check_output([installed.python, "-I", "-c", script], text=True).splitlines()
    assert str(CHECKOUT) not in paths
    assert all(path.startswith(str(installed.home / "venv")) for path in paths[-len(PACKAGES) :])


def test_the_demo_runs_once_in_its_usual_folder_and_says_where_things_are(installed):
    assert "2026-11 is closed and billed." in installed.output
    assert str(installed.town / "documents") in installed.output
    assert f"HEATLEDGER_CONFIG={installed.town / 'heatledger.toml'}" in installed.output
    assert "ERROR" not in installed.output
    assert len(list(installed.town.glob("documents/*/information_2026-11_*.pdf"))) >= 35
