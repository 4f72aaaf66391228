"""Reading TDMs. Sections are those of CCSDS 503.0-B-2."""

import re
from dataclasses import fields

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from delaymodel import Epoch
from fringefit.observables.tdm import read_tdm
from tests.delaymodel.scenes import misspelt
from tests.fringefit.tdms import HEADER, saved, segment
from vlbicore import InputError

C = 299_792_458
T = Epoch.parse("2016-01-20T17:10:30")
NAMES = ("CE3", "Wz", "On")
DIFFERENCE = {"mode": "SINGLE_DIFF", "path_1": "1,2", "path_2": "1,3"}
TWO_WAY = {"mode": "SEQUENTIAL", "path": "2,1,2"}
DOR = [("DOR", T, 1e-3)]


def read(folder, *segments, **options):
    return read_tdm(saved(folder, *segments), **options)


def test_each_delay_takes_the_frequency_of_its_time_from_whichever_participant_transmits(tmp_path):
    records = [("TRANSMIT_FREQ_3", T, 8.47e9), ("TRANSMIT_FREQ_3", T + 3000, 2.2e9), *DOR, ("DOR", T + 3600, 0)]
    delays = read(
        tmp_path, segment(["Wz", "On", "CE3"], records, mode="SINGLE_DIFF", path_1="3,1", path_2="3,2")
    ).delays
    assert [(d.source, d.station1, d.reference_frequency_hz) for d in delays] == [
        ("CE3", "Wz", 8.47e9),
        ("CE3", "Wz", 2.2e9),
    ]


def test_a_three_way_dor_is_the_difference_of_its_downlinks(tmp_path):
    keys = DIFFERENCE | {
        "path_1": "2,1,2",
        "path_2": "2,1,3",
        "turnaround_numerator": 880,
        "turnaround_denominator": 749,
    }
    (delay,) = read(tmp_path, segment(NAMES, [*DOR, ("TRANSMIT_FREQ_2", T, 7.49e9)], **keys)).delays
    assert (delay.source, delay.station1, delay.station2, delay.total_delay_station1_s) == (*NAMES, 1e-3)
    assert delay.reference_frequency_hz == pytest.approx(8.8e9)


def test_a_differenced_range_and_its_modulus_are_kilometres_by_default(tmp_path):
    (delay,) = read(tmp_path, segment(NAMES, [("RANGE", T, 1.234)], **DIFFERENCE, range_modulus=7.786)).delays
    assert (C * delay.total_delay_station1_s, C * delay.ambiguity_s) == pytest.approx((1234, 7786))


def test_degraded_data_are_marked_and_named(tmp_path, caplog):
    (delay,) = read(tmp_path, segment(NAMES, DOR, **DIFFERENCE, data_quality="DEGRADED")).delays
    assert delay.status == "degraded"
    assert "line 12: DATA_QUALITY is DEGRADED" in caplog.text


def test_a_receiver_delay_moves_the_time_tag_as_well_as_the_value(tmp_path):
    (delay,) = read(
        tmp_path, segment(NAMES, DOR, **DIFFERENCE, receive_delay_2=77e-6, receive_delay_3=7e-6)
    ).delays
    assert delay.epoch - T == pytest.approx(-77e-6, abs=1e-10)
    assert delay.total_delay_station1_s == pytest.approx(1e-3 + 70e-6, abs=1e-16)


def test_clocks_given_against_utc_come_out_of_delays_rates_and_time_tags(tmp_path, caplog):
    # UTC less the station: Wz is 2 µs fast and gains 1e-12, and On is 5 µs slow.
    wz = segment(["Wz", "UTC"], [("CLOCK_BIAS", T + -100, -2e-6), ("CLOCK_DRIFT", T + -100, -1e-12)])
    on = segment(["On", "UTC"], [("CLOCK_BIAS", T + -100, 5e-6)])
    idle = segment(["Bd", "UTC"], [("CLOCK_BIAS", T, 1e-6)])
    observed = segment(NAMES, [*DOR, ("DOPPLER_INSTANTANEOUS", T, 0)], **DIFFERENCE)
    (delay,) = read(tmp_path, idle, observed, wz, on).delays
    assert delay.total_delay_station1_s == pytest.approx(1e-3 + 7e-6 + 1e-10, abs=1e-16)
    assert delay.total_rate_station1 == pytest.approx(1e-12, abs=1e-18)
    assert delay.epoch - T == pytest.approx(-2e-6, abs=1e-9)
    assert "line 10: CLOCK_BIAS is not used" in caplog.text


@pytest.mark.parametrize("keyword", ["RANGE", "DOPPLER_INSTANTANEOUS", "DOPPLER_INTEGRATED"])
@pytest.mark.parametrize(("reference", "shift_s"), [("START", 5), ("MIDDLE", 0), ("END", -5)])
def test_a_time_tag_moves_to_the_middle_of_its_interval(tmp_path, keyword, reference, shift_s):
    keys = TWO_WAY | {"integration_interval": 10, "integration_ref": reference}
    (row,) = read(tmp_path, segment(NAMES, [(keyword, T, 0.3)], **keys)).ranges
    assert (row.epoch - T, row.value, row.count_s) == (shift_s, 300, 10 * (keyword == "DOPPLER_INTEGRATED"))


def test_an_unusable_segment_costs_only_itself(tmp_path, caplog):
    no_uplink = segment(NAMES, [("RANGE", T, 1234)], **TWO_WAY, range_units="RU")
    weather = segment(["Wz"], [("PRESSURE", T, 950), ("RHUMIDITY", T, 100.3), ("TROPO_WET", T, 0.1)])
    good = segment(NAMES, DOR, **DIFFERENCE)
    tracking = read(tmp_path, no_uplink, weather, good.replace("0.001", "O.001"), good, good[:-12])
    assert (len(tracking.delays), tracking.ranges, tracking.weather["Wz"].pressure_hpa) == (1, [], 950)
    for named in ("line 11: RANGE_UNITS is RU", "line 23: not used: 1 TROPO_WET", "line 35: DOR is", "ends early"):
        assert named in caplog.text


def test_a_received_frequency_that_lacks_its_offset_is_refused(tmp_path):
    one_way = segment(NAMES, [("RECEIVE_FREQ_2", T, 2795.8)], mode="SEQUENTIAL", path="1,2")
    with pytest.raises(InputError, match="--transmit-mhz"):
        read(tmp_path, one_way)
    with pytest.raises(InputError, match="FREQ_OFFSET give 2,796 Hz"):
        read(tmp_path, one_way, transmit_hz=2216.5e6)


def test_doppler_takes_no_frequency_that_belongs_to_another_spacecraft_or_to_a_delay(tmp_path):
    up = segment(NAMES, [("TRANSMIT_FREQ_2", T + -60, 7.15e9)], **TWO_WAY)
    other = segment(["CE4", "Wz"], [("TRANSMIT_FREQ_2", T + -90, 7.19e9)], **TWO_WAY)
    two_way = segment(NAMES, [("RECEIVE_FREQ_2", T, 7.15e9 * 880 / 749 + 5)], **TWO_WAY)
    delays = segment(NAMES, [("TRANSMIT_FREQ_1", T + -60, 8.471e9), *DOR], **DIFFERENCE)
    one_way = segment(NAMES, [("RECEIVE_FREQ_2", T, 8.47e9 + 7)], mode="SEQUENTIAL", path="1,2")
    rows = read(tmp_path, up, other, two_way, delays, one_way, transmit_hz=8.47e9).ranges
    assert [row.value for row in rows] == pytest.approx([5, 7], abs=1e-5)


COUNTED = TWO_WAY | {"integration_interval": 10, "integration_ref": "END", "freq_offset": 8.4e9}
RAMP = [("TRANSMIT_FREQ_2", T + -60, 7.15e9), ("TRANSMIT_FREQ_RATE_2", T + -60, 0.5)]
SEGMENTS = [
    segment(
        NAMES,
        [("TRANSMIT_FREQ_1", T, 8.47e9), *DOR, ("DOR", T + 60, 1.1e-3), ("DOPPLER_INSTANTANEOUS", T, 0.2)],
        **DIFFERENCE, receive_band="X", range_modulus=1e-7, range_units="s", receive_delay_3=7e-5,
    ),
    segment(NAMES, RAMP, **TWO_WAY),
    segment(NAMES, [("RECEIVE_FREQ_2", T, 5e5)], **COUNTED, turnaround_numerator=880, turnaround_denominator=749),
    segment(
        NAMES, [("RANGE", T, 1e6)], **TWO_WAY, timetag_ref="TRANSMIT", range_units="RU", range_modulus=2**21,
        transmit_delay_2=1e-6, data_quality="VALIDATED", correction_range=12, corrections_applied="NO",
    ),
    segment(["Wz", "On"], [("CLOCK_BIAS", T + -60, 4e-7), ("CLOCK_DRIFT", T + -60, 1e-13)], time_system="TAI"),
]  # fmt: skip


def content(tracking):
    def plain(row):
        carrier = getattr(row, "carrier", None)
        ramp = carrier and (carrier.downlink_hz, carrier.lead_s, carrier.lag_s, carrier.ramps.value(T))
        return repr([ramp, *(getattr(row, field.name) for field in fields(row) if field.name != "carrier")])

    return sorted(plain(row) for row in [*tracking.delays, *tracking.ranges])


@settings(max_examples=40, derandomize=True)
@given(random=st.randoms(use_true_random=True))
def test_respacing_recasing_and_reordering_change_nothing(tmp_path_factory, random):
    folder = tmp_path_factory.getbasetemp()
    expected = content(read(folder, *SEGMENTS))
    assert len(expected) == 4
    lines = HEADER.splitlines()
    for text in random.sample(SEGMENTS, len(SEGMENTS)):
        metadata, data = (part.splitlines()[1:] for part in text.removesuffix("DATA_STOP\n").split("META_STOP\n"))
        lines += ["META_START", "COMMENT PATH = 1,2", *random.sample(metadata, len(metadata)), "META_STOP"]
        lines += ["DATA_START", *random.sample(data, len(data)), "DATA_STOP"]
    ending = random.choice(["\n", "\r", "\r\n", "\n\r"])
    text = ""
    for line in lines:
        if "PARTICIPANT" not in line:
            line = random.choice([str.upper, str.lower, str])(line)
        if random.random() < 0.5:
            line = re.sub("2016-01-20", "2016-020", line)
        line = line.replace(" = ", random.choice(["=", " =", "= ", " = "])).replace(
            " ", " " * random.randint(1, 3)
        )
        text += " " * random.randint(0, 2) + line + " " * random.randint(0, 2) + ending * random.randint(1, 3)
    (folder / "b.tdm").write_bytes(text.encode())
    assert content(read_tdm(folder / "b.tdm")) == expected


def test_a_misspelt_keyword_changes_nothing_or_is_named_with_its_line(tmp_path, caplog):
    expected = content(read(tmp_path, *SEGMENTS))
    lines = (HEADER + "".join(SEGMENTS)).splitlines()
    for number, line in enumerate(lines, start=1):
        keyword = line.split()[0]
        for wrong in misspelt(keyword, 3):
            caplog.clear()
            (tmp_path / "b.tdm").write_text(
                "\n".join([*lines[: number - 1], line.replace(keyword, wrong), *lines[number:]])
            )
            if content(read_tdm(tmp_path / "b.tdm")) != expected:
                assert re.search(f"line {number}: .*{wrong}", caplog.text), wrong


def test_electronics_and_clocks_lie_between_the_time_tags_and_the_light_path(tmp_path):
    """Wz sends, and its clock is 2 µs fast. On receives, and its clock is 5 µs slow."""
    clocks = [
        segment([name, "UTC"], [("CLOCK_BIAS", T + -100, bias)]) for name, bias in (("Wz", -2e-6), ("On", 5e-6))
    ]
    keys = {"mode": "SEQUENTIAL", "path": "2,1,3", "transmit_delay_2": 1e-4, "receive_delay_3": 3e-4}
    records = [("TRANSMIT_FREQ_2", T + -100, 7.49e9), ("RECEIVE_FREQ_3", T, 8.8e9), ("RANGE", T, 4e5)]
    ranged, doppler = read(tmp_path, segment(NAMES, records, **keys), *clocks).ranges
    assert ranged.value == pytest.approx(4e8 - C * (4e-4 - 7e-6) / 2, abs=1e-6)
    assert ranged.epoch - T == pytest.approx(-3e-4 + 5e-6, abs=1e-9)
    assert (doppler.carrier.lead_s, doppler.carrier.lag_s) == pytest.approx((1e-4 - 2e-6, 3e-4 - 5e-6), abs=1e-15)
    # The ionosphere's delay goes as the inverse square of the frequency, on each leg.
    assert doppler.frequency_hz**-2 == pytest.approx((7.49e9**-2 + 8.8e9**-2) / 2, rel=1e-9, abs=0)


def test_time_of_transmission_is_at_the_antenna_in_utc(tmp_path):
    """The sender's clock is 2 µs fast, and the signal takes 100 µs to reach its antenna."""
    clock = segment(["Wz", "UTC"], [("CLOCK_BIAS", T + -100, -2e-6)])
    ranged = segment(NAMES, [("RANGE", T, 4e5)], **TWO_WAY, transmit_delay_2=1e-4, timetag_ref="TRANSMIT")
    (row,) = read(tmp_path, ranged, clock).ranges
    assert row.epoch - T == pytest.approx(1e-4 - 2e-6, abs=1e-9)


def test_a_received_frequency_may_be_a_thousandth_from_the_transmitted_one(tmp_path):
    inside, beyond = (
        segment(NAMES, [("RECEIVE_FREQ_2", T, own)], mode="SEQUENTIAL", path="1,2") for own in (7.993e9, 7.991e9)
    )
    assert read(tmp_path, inside, transmit_hz=8e9).ranges[0].value == -7e6
    with pytest.raises(InputError, match="expected about 8,000,000,000 Hz"):
        read(tmp_path, beyond, transmit_hz=8e9)
