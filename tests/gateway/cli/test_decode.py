import json
import select
import subprocess
import sys

import pytest
from click.testing import CliRunner

from drivers.hex_text import MAX_LINE_LENGTH, read_lines
from gateway.cli import main
from tests.support.mbus import ENERGY, KEY, OTHER_KEY, mode_5, plain

TELEGRAM = plain(ENERGY + "0C 14 37219000  42 6C 5F31  44 06 E8030000")
HEX = TELEGRAM.hex().upper()
LINE = (
    '{"id":"12345678","manufacturer":"ABC","medium":"heat","energy_kwh":12345,"volume_m3":9021.37,'
    '"history":[{"date":"2026-01-31","energy_kwh":1000}],"faults":[]}\n'
)


def decode(*arguments, stdin=None):
    return CliRunner().invoke(main, ["decode", *arguments], input=stdin)


def results(run):
    return [json.loads(line) for line in run.stdout.splitlines()]


@pytest.mark.parametrize(
    "text",
    [
        HEX,
        HEX.lower(),
        f"0x{HEX}",
        f'  "{HEX}"\t',
        TELEGRAM.hex(" "),
        TELEGRAM.hex(":"),
        TELEGRAM.hex("-"),
        TELEGRAM.hex(" ").replace(" ", "\xa0"),
        f"|{HEX[:30]}_{HEX[30:]}|",
        ", ".join(map(hex, TELEGRAM)),
    ],
)
def test_hex_as_people_paste_it(text):
    assert decode("--json", text).stdout == decode("--json", stdin=text.encode()).stdout == LINE


def test_bytes_pasted_without_quotes_are_one_telegram():
    assert decode("--json", *TELEGRAM.hex(" ").split()).stdout == LINE


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_files_as_people_save_them(encoding, newline):
    run = decode("--json", stdin=newline.join([HEX, "", "  ", HEX]).encode(encoding))
    assert (run.exit_code, run.stdout) == (0, LINE * 2)


def test_a_bad_line_gives_an_error_in_its_place_and_the_rest_go_on():
    lines = [b"\xe4\xff\x80", HEX[:-1].encode(), HEX[:-2].encode(), b"AB" * 100_000, mode_5(ENERGY).hex().encode()]
    run = decode("--json", stdin=b"\n".join([*lines, HEX.encode()]))
    *errors, last = results(run)
    assert [error["code"] for error in errors] == ["bad_hex", "bad_hex", "truncated", "too_long", "missing_key"]
    assert all(error["error"] for error in errors)
    assert (errors[-1]["id"], last["energy_kwh"], run.exit_code) == ("12345678", 12345, 1)


def test_an_endless_line_is_refused_at_once_and_not_kept():
    chunks = iter([b"A" * 3000] * 500 + [b"\nE5", b""])
    batches = list(read_lines(lambda _: next(chunks)))
    assert batches[1] == ["A" * (MAX_LINE_LENGTH + 1)]
    assert [line for batch in batches[2:] for line in batch] == ["E5"]


def test_lines_may_arrive_byte_by_byte():
    chunks = iter([*(bytes([byte]) for byte in "E5\r\n10\r\n".encode("utf-16")), b""])
    lines = [line for batch in read_lines(lambda _: next(chunks)) for line in batch]
    assert lines == ["\ufeffE5", "10"]


def test_each_key_is_tried():
    telegrams = [mode_5(ENERGY, key).hex() for key in (KEY, OTHER_KEY)]
    run = decode("--json", "--key", OTHER_KEY.hex(" "), "--key", f"0x{KEY.hex()}", *telegrams)
    assert [result["energy_kwh"] for result in results(run)] == [12345, 12345]


@pytest.mark.parametrize(
    ("arguments", "status"),
    [
        (["--key", KEY.hex()[:-2], HEX], 2),
        (["--key", KEY.hex() + "G", HEX], 2),
        ([f"--key{KEY.hex()}", HEX], 2),
        ([f"--kye={KEY.hex()}", HEX], 2),
        ([KEY.hex()], 1),
        (["--key", KEY.hex(), mode_5(ENERGY, OTHER_KEY).hex()], 1),
    ],
)
def test_a_key_is_never_shown(arguments, status):
    run = decode(*arguments)
    assert run.exit_code == status
    assert run.output
    assert KEY.hex()[8:20] not in run.output.lower()


def test_records_are_explained_for_people_and_in_json():
    text = " ".join(decode("--records", HEX).stdout.split())
    assert text.startswith("ABC 12345678 (heat) energy_kwh 12345 volume_m3 9021.37 history 2026-01-31 energy_kwh 1000")
    assert "4406 energy, storage 1 1000 kWh -> history: energy_kwh" in text
    (result,) = results(decode("--records", "--json", HEX))
    assert [record["value"] for record in result["records"]] == [12345, 9021.37, "2026-01-31", 1000]


def test_in_a_live_pipe_each_result_comes_at_once_and_no_heavy_library_is_loaded():
    program = (
        "import sys; from gateway.cli import main; main(['decode', '--json'], standalone_mode=False);"
        "print(sorted(sys.modules.keys() & {'sqlalchemy', 'pydantic', 'rich', 'serial', 'billing'}))"
    )
    with subprocess.Popen([sys.executable, "-E", "-c", program], stdin=-1, stdout=-1, text=True) as process:
        print(HEX, file=process.stdin, flush=True)
        assert select.select([process.stdout], [], [], 60)[0]
        assert process.stdout.readline() == LINE
        assert process.communicate(timeout=60)[0] == "[]\n"
