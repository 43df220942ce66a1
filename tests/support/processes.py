"""The installed command, as a process of its own."""

import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

HEATLEDGER = Path(sys.executable).with_name("heatledger")


def heatledger(config, *arguments):
    done = subprocess.run([HEATLEDGER, "--config", config, *arguments], capture_output=True, text=True, timeout=180)
    assert done.returncode == 0, done.stderr
    return done.stdout


@contextmanager
def service(config):
    """`heatledger run`, logging to service.log beside the settings. It has to end cleanly on Ctrl-C."""
    log = config.with_name("service.log")
    with log.open("a") as output:
        process = subprocess.Popen([HEATLEDGER, "--config", config, "run"], stdout=output, stderr=output)
    try:
        yield process
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 0
        assert "Traceback" not in log.read_text()
    finally:
        process.kill()
        process.wait()
        print(log.read_text())
