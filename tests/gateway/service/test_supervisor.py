import socket
import threading

import pytest

from gateway.errors import GatewayError
from gateway.service.parts import Part
from gateway.service.supervisor import Service
from tests.support.servers import wait_until


@pytest.fixture
def starts(site):
    site.starts = []
    return site.starts


def steady(site, stop):
    site.starts.append(site.settings.mail.host)
    stop.wait()


def fails_once(site, stop):
    site.starts.append("try")
    if site.starts.count("try") == 1:
        raise GatewayError("the port is busy")
    stop.wait()


STEADY = Part("steady", f"{__name__}:steady", restart_on=lambda settings: settings.mail)


def test_a_failed_part_is_shown_and_starts_again_while_the_others_go_on(site, starts):
    with Service(site, [STEADY, Part("shaky", f"{__name__}:fails_once")]):
        assert [status.detail for status in wait_until(site.status.parts)] == ["the port is busy"]
        wait_until(lambda: starts.count("try") == 2)
        assert (starts.count(None), site.status.parts()) == (1, [])


def test_a_part_follows_a_change_of_its_settings_and_a_mistake_changes_nothing(site, starts):
    good = site.config.read_text()
    with Service(site, [STEADY]) as service:
        wait_until(lambda: starts)
        site.config.write_text(good + '[mail]\nhost = "localhost"\n')
        service.follow_settings()
        wait_until(lambda: starts == [None, "localhost"])

        site.config.write_text(good + "[mail]\nhots = 1\n")
        service.follow_settings()
        assert (site.settings.mail.host, "mail.hots" in site.status.parts()[0].detail) == ("localhost", True)


def test_a_second_service_on_the_same_data_is_refused(site):
    with Service(site, []), pytest.raises(GatewayError, match="already running"), Service(site, []):
        pass


def test_systemd_hears_that_the_service_is_ready_and_alive(site, tmp_path_factory, monkeypatch):
    address, stop = str(tmp_path_factory.mktemp("sd") / "notify"), threading.Event()
    monkeypatch.setenv("NOTIFY_SOCKET", address)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(address)
        systemd.settimeout(60)
        with Service(site, []) as service:
            threading.Thread(target=service.watch, args=[stop]).start()
            heard = [systemd.recv(100), systemd.recv(100)]
            stop.set()
    assert heard == [b"READY=1", b"WATCHDOG=1"]
