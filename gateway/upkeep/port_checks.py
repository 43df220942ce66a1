"""Whether the configured ports can be reached."""

import grp
import os
import re
import shutil
import socket
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import urlsplit

from gateway.service.lock import is_running
from gateway.settings import Settings
from gateway.upkeep.findings import Finding, failed, fine, warning

STABLE_NAME_FOLDERS = (Path("/dev/heatledger"), Path("/dev/serial/by-id"))


def check_ports(settings: Settings) -> Iterator[Finding]:
    ports = [(f"bus {bus.name}", bus.port) for bus in settings.bus]
    ports += [(f"radio {radio.label}", radio.port) for radio in settings.radio if radio.port]
    for name, port in ports:
        if "://" not in port:
            yield _device(name, Path(port))
        elif is_running(settings.gateway.data_dir):  # many converters drop their host when a second one connects
            yield fine(name, f"{port} is left to the running service. The dashboard shows its state.")
        else:
            yield _converter(name, port)
    for radio in (radio for radio in settings.radio if radio.command):
        name, program = f"radio {radio.label}", radio.command[0]
        yield fine(name, program) if shutil.which(program) else failed(name, f"{program} is not found.", "Install it.")
    if not (settings.bus or settings.radio or settings.fleet.role == "headend"):
        yield warning("ports", "No [[bus]] and no [[radio]] is set, so no meter is read.", _plugged_in())


def _stable_names() -> list[Path]:
    return [path for folder in STABLE_NAME_FOLDERS for path in sorted(folder.glob("*"))]


def _plugged_in() -> str:
    names = ", ".join(map(str, _stable_names()))
    return f"Plugged in: {names}." if names else "No USB serial device is plugged in."


def _device(name: str, device: Path) -> Finding:
    if not device.exists():
        return failed(name, f"{device} does not exist.", f"Plug it in, or correct `port`. {_plugged_in()}")
    if not os.access(device, os.R_OK | (os.W_OK if device.is_char_device() else 0)):
        groups = {group.gr_gid: group.gr_name for group in grp.getgrall()}
        remedy = f"sudo usermod -aG {groups.get(device.stat().st_gid, 'dialout')} $USER, then log in again."
        return failed(name, f"This user may not use {device}.", remedy)
    if re.fullmatch(r"tty(USB|ACM)[0-9]+", device.name):
        stable = next((path for path in _stable_names() if path.resolve() == device.resolve()), None)
        return warning(name, f"{device} can be another device after a boot.", f"Use {stable or '/dev/serial/by-id/…'}.")
    return fine(name, f"{device} can be used.")


def _converter(name: str, url: str) -> Finding:
    try:
        address = urlsplit(url)
        if address.scheme not in ("socket", "rfc2217") or not address.hostname or not address.port:
            raise ValueError
        socket.create_connection((address.hostname, address.port), timeout=5).close()
    except ValueError:
        return failed(name, f"{url} is no port.", "Write socket://HOST:PORT or rfc2217://HOST:PORT.")
    except OSError as error:
        return failed(name, f"{url}: {error.strerror or error}.", "Check the address, and that the converter is on.")
    return fine(name, f"{url} accepts a connection.")
