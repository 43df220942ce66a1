import json
import socket

from click.testing import CliRunner

from gateway.cli import main
from tests.support.servers import free_port
from tests.support.stores import add_meter
from tests.support.telegrams import KEY


def doctor(site, **changes):
    places = {"web.listen": f"127.0.0.1:{free_port()}", "mqtt.listen": f"127.0.0.1:{free_port()}"}
    site.change_settings(places | {key.replace("__", "."): value for key, value in changes.items()})
    result = CliRunner().invoke(main, ["doctor", "--json", "--config", str(site.config)], catch_exceptions=False)
    findings = [json.loads(line) for line in result.stdout.splitlines()]
    troubles = {each["check"]: f"{each['detail']} {each['remedy']}" for each in findings if each["state"] != "ok"}
    return result.exit_code, {each["check"] for each in findings}, troubles


def test_a_sound_installation_passes_every_check(any_site, mosquitto):
    add_meter(any_site, key=KEY, bus="main")
    with socket.create_server(("127.0.0.1", 0)) as converter:
        bus = [{"port": f"socket://127.0.0.1:{converter.getsockname()[1]}"}]
        status, checks, troubles = doctor(any_site, bus=bus, mqtt__url=mosquitto.url, alarms__free_disk_mb=1)
    assert (status, troubles) == (0, {})
    assert checks >= {"bus main", "permissions", "clock", "broker", "disk", "database"}


def test_all_faults_are_found_at_once_each_with_what_to_do(site, tmp_path):
    add_meter(site, key=KEY, bus="hof")
    site.vault.path.unlink()
    (tmp_path / "ttyUSB0").touch()
    with socket.create_server(("127.0.0.1", 0)) as squatter:
        status, _, troubles = doctor(
            site,
            bus=[{"port": str(tmp_path / "unplugged")}, {"name": "b", "port": str(tmp_path / "ttyUSB0")}],
            radio=[{"kind": "hex", "port": f"socket://127.0.0.1:{free_port()}"}],
            mqtt__url=f"mqtt://127.0.0.1:{free_port()}",
            web__listen=f"127.0.0.1:{squatter.getsockname()[1]}",
            alarms__free_disk_mb=10**12,
        )
    advice = {
        "disk": "[retention]",
        "keys": "Restore it from a backup",
        "bus hof": "Add a [[bus]]",
        "bus main": "Plug it in",
        "bus b": "/dev/serial/by-id",
        "radio hex": "converter is on",
        "broker": "published later",
        "dashboard": "[web] listen",
    }
    assert (status, set(troubles)) == (1, set(advice))
    assert [check for check, words in advice.items() if words not in troubles[check]] == []


def test_a_damaged_database_is_found(site):
    add_meter(site)
    site.close()
    with site.db.file.open("r+b") as file:
        file.seek(4096 * 5)
        file.write(b"\xff" * 4096 * 8)
    assert "restore a backup" in doctor(site)[2]["database"]
