import os
import signal
from dataclasses import replace
from pathlib import Path

import pytest

from billing import typesetter
from billing.documents import DocumentError, render_information
from gateway.jobs import aside as module
from gateway.jobs.aside import aside, end_idle_helper, working_aside
from gateway.jobs.printing import joined
from gateway.jobs.process import WorkerError
from tests.support.letters import SUPPLIER, information, read_pdf
from tests.support.servers import wait_until


def is_running(pid):
    status = Path(f"/proc/{pid}/status")
    return status.exists() and "zombie" not in status.read_text()


def test_a_letter_made_aside_has_the_same_bytes_and_the_same_refusals(monkeypatch, tmp_path):
    content, logo = information(), tmp_path / "logo.png"
    logo.write_bytes(b"no picture")
    here = render_information(content)
    monkeypatch.setattr(typesetter, "_compiler", None)  # so that this process cannot typeset
    with working_aside():
        assert render_information(content) == here
        assert len(read_pdf(joined([here, here], duplex=False)).pages) == 2 * len(read_pdf(here).pages)
        with pytest.raises(DocumentError, match="is not a usable PNG"):
            render_information(replace(content, supplier=SUPPLIER.model_copy(update={"logo": logo})))


def test_the_helper_stays_for_the_next_call_and_ends_when_idle(monkeypatch):
    assert aside(os.getpid) == os.getpid()
    with working_aside():
        first = aside(os.getpid)
        monkeypatch.setattr(module, "IDLE_S", 3600)
        end_idle_helper()
        assert aside(os.getpid) == first != os.getpid()
        monkeypatch.setattr(module, "IDLE_S", 0)
        end_idle_helper()
        assert not is_running(first)
        second = aside(os.getpid)
    assert not is_running(second)


def test_a_helper_that_has_died_is_replaced():
    with working_aside():
        with pytest.raises(WorkerError, match="ended with status 3"):
            aside(os._exit, 3)
        killed = aside(os.getpid)
        os.kill(killed, signal.SIGKILL)
        wait_until(lambda: not is_running(killed))
        assert aside(int, "7") == 7
