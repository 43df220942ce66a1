import os
import socket
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from drivers.errors import DriverError
from drivers.radio import KINDS, Lost, Opened, Received, Rejected, Silent, listen
from drivers.radio.listening import Timing
from simulators.servers import PtyServer, TcpServer
from simulators.sticks import STICKS
from tests.support.radios import TELEGRAM, Listening, numbered, telegrams
from tests.support.servers import wait_until

IMPATIENT = Timing(answer_s=0.01, first_retry_s=0.2, longest_retry_s=0.2)


def line_of(number):
    return numbered(number).hex().encode() + b"\n"


def deliver(line, radio, telegram):
    radio.next(Opened)
    assert line.has_host.wait(30)
    # The last request of some set-ups has no answer, so the stick may not be ready yet.
    line.send(wait_until(lambda: line.device.hear(telegram)))
    assert radio.next(Received).telegram == telegram


@pytest.mark.parametrize("over", ["tcp", "pty"])
def test_each_receiver_is_set_up_heard_unplugged_and_heard_again(over, tmp_path):
    def story(kind):
        stick = STICKS[kind]()
        with TcpServer(stick) if over == "tcp" else PtyServer(stick, tmp_path / kind) as line:
            line.piece_size = 5
            with Listening(kind, line.url) as radio:
                deliver(line, radio, numbered(1))
                line.unplug()
                assert line.url in radio.next(Lost).cause
                line.device = STICKS[kind]()
                line.plug_in()
                deliver(line, radio, numbered(2))
        return telegrams(radio.events)

    with ThreadPoolExecutor(len(KINDS)) as pool:  # they mostly wait
        assert list(pool.map(story, KINDS)) == [[numbered(1), numbered(2)]] * len(KINDS)


def test_a_burst_sent_on_connect_arrives_whole_though_the_source_hangs_up():
    burst = b"".join(map(line_of, range(10_000))).rstrip()
    with (
        socket.create_server(("127.0.0.1", 0)) as listener,
        Listening("hex", f"socket://127.0.0.1:{listener.getsockname()[1]}") as radio,
    ):
        with listener.accept()[0] as connection:
            connection.sendall(burst)
        radio.next(Lost)
    assert telegrams(radio.events) == [numbered(number) for number in range(10_000)]


def test_retries_back_off_and_start_over_after_a_telegram(tmp_path):
    with Listening("hex", str(tmp_path / "stick")) as radio:
        assert [radio.next(Lost).retry_in_s for _ in range(5)] == [0.01, 0.02, 0.04, 0.08, 0.08]
        assert "no such device" in radio.events[0].cause
        with PtyServer(STICKS["hex"](), tmp_path / "stick") as line:
            deliver(line, radio, TELEGRAM)
        assert radio.next(Lost).retry_in_s == 0.01


def test_silence_is_reported_and_the_stick_is_set_up_again():
    stick = STICKS["cul"]()
    with TcpServer(stick) as line, Listening("cul", line.url, silence_s=0.3) as radio:
        radio.next(Opened)
        stick.mode = ""  # it has restarted, and forgotten its mode
        line.send(b"noise is no sign of life\r\n")
        assert radio.next(Silent).seconds >= 0.3
        wait_until(lambda: stick.mode == "C")


def test_a_hung_stick_is_reported_and_tried_again():
    stick = STICKS["iu891a"]()
    stick.hung = True
    with TcpServer(stick) as line, Listening("iu891a", line.url, IMPATIENT) as radio:
        assert "does not answer" in radio.next(Lost).cause
        stick.hung = False
        assert radio.next(Opened).note == ""


def test_a_stick_that_answers_nothing_but_delivers_is_listened_to():
    stick = STICKS["amb8465"]()
    stick.receive = lambda _: b""
    patient = Timing(answer_s=0.01, first_retry_s=30)
    with TcpServer(stick) as line, Listening("amb8465", line.url, patient) as radio:
        assert line.has_host.wait(30)
        line.send(stick.hear(TELEGRAM))
        assert "delivers telegrams all the same" in radio.next(Opened).note
    assert telegrams(radio.events) == [TELEGRAM]


def test_a_named_pipe_outlasts_its_writers(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with Listening("hex", str(tmp_path / "pipe")) as radio:
        (tmp_path / "pipe").write_bytes(line_of(1) + line_of(2)[:20])
        assert radio.next(Rejected).code == "truncated"
        (tmp_path / "pipe").write_bytes(line_of(3))
        radio.next(Received)
    assert telegrams(radio.events) == [numbered(1), numbered(3)]
    assert not any(isinstance(event, Lost) for event in radio.events)


def test_a_file_is_followed_through_silence_and_rotation_and_read_once(tmp_path):
    log = tmp_path / "log"
    log.write_bytes(line_of(1))
    with Listening("hex", str(log), silence_s=0.1) as radio:
        radio.next(Silent)
        with log.open("ab") as file:
            file.write(line_of(2))
        radio.next(Received)
        (tmp_path / "new").write_bytes(line_of(3).rstrip())
        (tmp_path / "new").replace(log)
        radio.next(Received)
    assert telegrams(radio.events) == [numbered(1), numbered(2), numbered(3)]


def test_a_program_gets_its_arguments_as_they_are_and_its_last_words_are_told():
    script = "import sys; print(sys.argv[1]); sys.exit('No supported devices found: ' + sys.argv[2])"
    with Listening("hex", [sys.executable, "-Sc", script, TELEGRAM.hex(), "$HOME; *"]) as radio:
        assert radio.next(Received).telegram == TELEGRAM
        wait_until(lambda: radio.next(Lost).cause.endswith("has ended: No supported devices found: $HOME; *"))


def test_a_program_ends_with_the_listening():
    script = (
        f"import os, time; print('{TELEGRAM[:-4].hex()}' + os.getpid().to_bytes(4).hex(), flush=True); time.sleep(99)"
    )
    with Listening("hex", [sys.executable, "-Sc", script]) as radio:
        process = int.from_bytes(radio.next(Received).telegram[-4:])
    with pytest.raises(ProcessLookupError):
        os.kill(process, 0)


def test_a_missing_program_is_named(tmp_path):
    with Listening("rtl_433", [str(tmp_path / "rtl_433")]) as radio:
        assert "Cannot start" in radio.next(Lost).cause


@pytest.mark.parametrize(
    ("kind", "port", "mode", "message"),
    [("im872a", "x", None, "no receiver of kind"), ("rc1180", "x", "c", "no mode"), ("cul", ["cat"], None, "a port")],
)
def test_wrong_arguments_are_refused_at_the_call(kind, port, mode, message):
    with pytest.raises(DriverError, match=message):
        listen(kind, port, mode=mode, stop=threading.Event())
