from drivers import Decoder
from drivers.meters import learnt_layouts
from tests.support.mbus import KEY, compact, ell, flipped, plain, radio, refusal

RECORDS = [("0406", "39300000"), ("0DFD11", "024241"), ("0413", "10270000")]
FULL = "78 0406 01000000 0DFD11 0141 0413 00000000"
COMPACT = "79" + compact(*RECORDS)


def test_a_compact_frame_waits_for_the_full_one():
    decoder = Decoder([KEY])
    error = refusal(ell(COMPACT), decoder)
    assert (error.code, error.identity.id) == ("waiting_for_full_frame", "12345678")
    decoder.decode(ell(FULL))
    reading = decoder.decode(ell(COMPACT))
    assert (reading.energy_kwh, reading.volume_m3) == (12345, 10)


def test_layouts_outlast_a_restart_and_serve_all_meters_of_the_maker():
    kept = {}
    Decoder([KEY], layouts=kept).decode(ell(FULL))
    assert Decoder([KEY], layouts=kept).decode(ell(COMPACT, number="87654321")).energy_kwh == 12345


def test_a_known_layout_is_not_written_again():
    class Counting(dict):
        writes = 0

        def __setitem__(self, name, heads):
            self.writes += 1
            super().__setitem__(name, heads)

    kept = Counting()
    for _ in range(3):
        Decoder(layouts=kept).decode(radio(FULL))
    assert kept.writes == 1


def test_every_damaged_byte_of_a_compact_frame_is_noticed():
    decoder, telegram = Decoder(), radio(COMPACT)
    decoder.decode(radio(FULL))
    codes = {refusal(flipped(telegram, at), decoder).code for at in range(11, len(telegram))}
    assert codes == {"waiting_for_full_frame", "bad_checksum", "truncated"}


def test_a_damaged_stored_layout_gives_no_value():
    kept = {}
    Decoder(layouts=kept).decode(radio(FULL))
    damaged = {name: flipped(heads, 1) for name, heads in kept.items()}
    assert refusal(radio(COMPACT), Decoder(layouts=damaged)).code == "bad_checksum"


def test_a_plain_frame_cannot_teach_the_layout_of_encrypted_ones():
    decoder = Decoder([KEY])
    decoder.decode(radio(FULL))
    assert refusal(ell(COMPACT), decoder).code == "waiting_for_full_frame"


def test_a_flood_of_plain_layouts_is_bounded_and_stops_no_meter(monkeypatch):
    monkeypatch.setattr(learnt_layouts, "MAX_LAYOUTS", 8)
    kept = {}
    decoder = Decoder([KEY], layouts=kept)
    for vif in range(40):
        decoder.decode(plain(f"01 {vif:02X} 01"))
    decoder.decode(radio(FULL))
    assert decoder.decode(radio(COMPACT)).energy_kwh == 12345
    decoder.decode(ell(FULL))
    assert len(kept) == 5
    assert Decoder([KEY], layouts=kept).decode(ell(COMPACT)).energy_kwh == 12345
