import logging
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fringefit import fit_fringes
from fringefit.inputs.control import Control, Subject
from fringefit.inputs.settings import Settings
from tests.fringefit.synthetic import EDGES_HZ, scan
from vlbicore import InputError

SUBJECT = Subject((("A", "AA"), ("B", "BB")), "3C273", "X", "020-171030")


@pytest.fixture
def control(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "cf").write_text(text, encoding=encoding)
        return tmp_path / "cf"

    return write


@pytest.mark.parametrize(
    ("condition", "holds"),
    [
        ("station A", True),
        ("station a", False),
        ("station bb", True),
        ("baseline AB", True),
        ("baseline ?B", True),
        ("baseline BA", False),
        ("source 3c2?3", True),
        ("f_group S", False),
        ("scan 020-171030", True),
        ("scan 020-170000 to 020-171029", False),
        ("scan > 001-000000", True),
        ("scan<020-171030", False),
        ("not station C and f_group X", True),
        ("station C and f_group S or source 3C273", True),
        ("station C and (f_group S or source 3C273)", False),
    ],
)
def test_conditions(control, condition, holds):
    assert Control(control(f"if {condition} skip true")).settings(SUBJECT, Settings()).skip is holds


def test_later_blocks_win_and_station_settings_go_to_that_station(control):
    text = "pc_mode manual ref_freq 8000 * a comment\nif station B\n pc_mode normal\nif f_group X ref_freq 8400"
    settings = Control(control(text)).settings(SUBJECT, Settings())
    assert [station.pc_mode for station in settings.stations] == ["manual", "normal"]
    assert settings.reference_hz == 8400e6


# What the parser of fourfit 3.26 makes of these on the baseline AB, for the reference and the remote station.
@pytest.mark.parametrize(
    ("condition", "phases", "delays"),
    [
        ("if source ?", (2, 1), (2, 2)),
        ("if f_group X", (2, 1), (2, 2)),
        ("if source 3C273 and scan 020-171030", (2, 1), (2, 2)),
        ("if station ?", (2, 1), (2, 2)),
        ("if baseline ??", (2, 1), (2, 2)),
        ("if station A", (2, 1), (2, 1)),
        ("if station B f_group X", (1, 2), (1, 2)),
        ("if baseline A?", (2, 1), (2, 1)),
        ("if baseline ?B", (1, 2), (1, 2)),
        ("if baseline AB", (0, 2), (1, 1)),
        ("if baseline BA", (1, 1), (1, 1)),
        ("if not baseline BA", (0, 2), (1, 1)),
        ("if not baseline C?", (2, 1), (2, 1)),
        ("if not station A", (1, 2), (1, 2)),
        ("if not station C", (2, 2), (2, 2)),
        ("if station A or station B", (2, 2), (2, 2)),
        ("if station A and station B", (1, 2), (1, 2)),
        ("if station A and baseline CD", (2, 1), (2, 1)),
        ("if station A or baseline AB", (0, 2), (2, 1)),
        ("if baseline AB or station A", (2, 2), (2, 1)),
    ],
)
def test_scope_gives_settings_to_the_stations_that_fourfit_gives_them_to(control, condition, phases, delays):
    first = "if station A or station B pc_phases a 1 station_delay 1.0 pc_period 1"
    text = f"{first}\n{condition} pc_phases a 2 station_delay 2.0 pc_period 2"
    stations = Control(control(text)).settings(SUBJECT, Settings()).stations
    assert [math.degrees(station.pc_phases["a", "R"]) for station in stations] == pytest.approx(phases)
    assert [1e9 * station.station_delay_s for station in stations] == pytest.approx(delays)
    assert tuple(station.pc_period for station in stations) == delays


@pytest.mark.parametrize(
    ("condition", "fourfit_ns"),
    [("", -2.302), ("if f_group S", -2.302), ("if baseline AI", -88.669), ("if station A", -2.302)],
)
def test_manual_phases_move_a_real_delay_as_they_do_in_fourfit(reference, control, condition, fourfit_ns):
    """The sigma is 0.08 ns, and the delay without the phases is +1.502 ns."""
    path = control(f"pc_mode manual\n{condition}\npc_phases abcdef 10 50 90 130 170 210\nif f_group X skip true")
    rows = fit_fringes(reference / "public/mark4/2843/321-1701_0552+398", control=path)
    (row,) = (row for row in rows if (row.station1, row.station2, row.band) == ("GC", "MA", "S"))
    assert 1e9 * row.residual_delay_s == pytest.approx(fourfit_ns, abs=0.04)


@pytest.mark.parametrize("condition", ["station A", "station C"])
def test_else_ends_the_file_as_it_does_in_fourfit_and_says_so(control, caplog, condition):
    text = f"ref_freq 8000\nif {condition} ion_npts 3\nelse ref_freq 8100\nif station B ref_freq 8200"
    assert Control(control(text)).settings(SUBJECT, Settings()).reference_hz == 8000e6
    assert "line 3: as in fourfit, 'else' ends the file" in caplog.text


@pytest.mark.parametrize(
    ("text", "skip", "message"),
    [
        ("if not station A skip true", True, "holds at the other end"),
        ("if station C and station B skip true", True, "'station' is ignored"),
        ("if scan > 100-000000 and scan < 200-000000 skip true", True, "'scan' is ignored"),
        ("if baseline AB pc_mode normal", False, "sets no pc_mode"),
        ("if not (station A) skip true", False, None),
        ("if (station C) and (station B) skip true", False, None),
        ("if (station A) and (station B) skip true", True, None),
        ("if not station A pc_mode normal pc_phases a 1", False, None),
    ],
)
def test_meaning_that_the_words_do_not_suggest_has_a_note(control, caplog, text, skip, message):
    assert Control(control(text)).settings(SUBJECT, Settings()).skip is skip
    assert message in caplog.text if message else not caplog.text


def test_least_phase_cal_amplitude_is_set(control):
    assert Control(control("pc_amp_hcode 0.001")).settings(SUBJECT, Settings()).least_pcal_amplitude == 0.001


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_file_as_windows_saves_it(control, encoding):
    path = control("* Größe\r\n\r\nSB_WIN\t-0,5\t0,5\r\nIF Station A\r\n  PC_Mode Manual\r\n", encoding)
    settings = Control(path).settings(SUBJECT, Settings())
    assert (settings.sbd_window_s, settings.stations[0].pc_mode) == ((-0.5e-6, 0.5e-6), "manual")


def test_keywords_that_are_not_applied_are_named(control, caplog):
    with caplog.at_level(logging.WARNING):
        Control(control("gen_cf_record true\nt_cohere 5\nif station A pc_freqs a 2\n"))
    assert "not applied: t_cohere (line 2), pc_freqs (line 3)" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sb_wn -1 1", "line 1: unknown keyword 'sb_wn'; did you mean 'sb_win'"),
        ("ion_npts 1\nref_frq 8400", "line 2: unknown keyword 'ref_frq'"),
        ("skip true\ndr_win 1", "line 2: dr_win has 1 numbers; expected 2"),
        ("pc_phases abc 1 2", "expected 3"),
        ("notches 8400 8401 8410", "has 3 numbers; expected 4"),
        ("ion_npts 1\nref_frq", "line 2: unknown keyword 'ref_frq'"),
        ("pc_mode automatic", "expected manual or normal"),
        ("pc_amp_hcode 5", "expected 0 to 1"),
        ("if station", "expected a name"),
        ("if scan 20-1710 skip true", "020-171030"),
    ],
)
def test_mistakes_are_named(control, text, message):
    with pytest.raises(InputError, match=message):
        Control(control(text))


def test_public_control_files_are_read(reference):
    folder = reference / "public" / "fourfit-control"
    files = {path.name: Control(path) for path in folder.iterdir()}
    alma = Subject((("A", "AA"), ("S", "SM")), "SGRA", "mm", "094-230400")
    assert files["cf1_lo_windows"].settings(alma, Settings()).rate_window == pytest.approx(
        (-2.4e-12, 2.4e-12), rel=1e-6, abs=0
    )
    assert files["cf1_lo_flags_3597"].settings(alma, Settings()).start == -10


WORDS = (
    "if and or not ( ) < > to station baseline scan source A AB 020-171030 sb_win mb_win dr_win freqs a b- notches"
)
WORDS += " passband pc_phases ab pc_period start stop ref_freq samplers skip true 1 -3 0 8470 1e99 nan \n * else"


@given(st.lists(st.sampled_from(WORDS.split(" ")), max_size=8))
def test_any_text_is_applied_or_refused(tmp_path, words):
    (tmp_path / "cf").write_text("skip false " + " ".join(words))
    try:
        rows = fit_fringes(scan(1e-8, times=4, channels=8), control=tmp_path / "cf")
    except InputError as error:
        assert str(tmp_path / "cf") in str(error)
    else:
        assert len(rows) == 1


def fit(control, text, data):
    (row,) = fit_fringes(data, control=control(text))
    return row


def test_manual_phases_at_the_second_station_add_to_the_phase(control):
    data = scan(1e-8, phases=np.radians([-30, 100, 0, -170, 45]))
    row = fit(control, "if station B pc_phases abde 30 -100 170 -45", data)
    assert abs(row.residual_delay_s - 1e-8) < 4 * row.delay_error_s
    assert fit(control, "if station A pc_phases abde -30 100 -170 45", data).phase_deg == pytest.approx(
        row.phase_deg
    )


def test_manual_phases_under_no_condition_go_to_the_first_station(control):
    row = fit(control, "pc_phases abde -30 100 -170 45", scan(1e-8, phases=np.radians([-30, 100, 0, -170, 45])))
    assert abs(row.residual_delay_s - 1e-8) < 4 * row.delay_error_s


def test_ambiguity_is_left_to_the_model_unless_it_is_anchored(control):
    assert fit(control, "", scan(3e-7)).residual_delay_s == pytest.approx(3e-7 - 1 / 3.85e6, abs=3e-10)
    assert fit(control, "mbd_anchor sbd", scan(3e-7)).residual_delay_s == pytest.approx(3e-7, abs=3e-10)


@pytest.mark.parametrize(
    ("text", "found"), [("sb_win 1.5 2.5", False), ("dr_win -1e-5 1e-5", False), ("dr_win 5e-5 9e-5", True)]
)
def test_windows_limit_the_search(control, text, found):
    assert (fit(control, text, scan(1e-8, 7e-11, correlation=0.001)).status == "ok") is found


def test_reference_frequency_moves_the_phase_along_the_delay(control):
    row = fit(control, "ref_freq 8400", scan(1.1e-8))
    assert abs(math.remainder(row.phase_deg - 360 * 8400e6 * 1.1e-8, 360)) < 4 * row.phase_error_deg


@pytest.mark.parametrize(
    ("text", "fraction"),
    [
        ("freqs a c e", 0.6),
        ("freqs a+ b- c", 0.4),
        ("passband 8440 8469.99", 0.5),
        ("passband 8500 8480", 0.8),
        ("notches 8440 8450.7 8487 8492", 0.7),
        ("start -2 stop -3", 0.5),
        ("start 634", 0.6),  # seconds past the hour
    ],
)
def test_selections_keep_their_share_of_the_data(control, text, fraction):
    whole = fit(control, "", scan(1e-8, correlation=0.1))
    assert (fit(control, text, scan(1e-8, correlation=0.1)).snr / whole.snr) ** 2 == pytest.approx(
        fraction, abs=0.02
    )


def test_skipped_baseline_is_still_a_row(control):
    assert "skipped" in fit(control, "if station A skip true", scan(0, edges_hz=EDGES_HZ[:1])).status


def test_windows_are_in_fourfits_units_and_its_ionosphere_has_the_other_sign(control):
    found = Control(control("ion_npts 9 ion_win -10 30 passband 8450 8460.5")).settings(SUBJECT, Settings())
    assert (found.dtec_window, found.passband_hz) == ((-30, 10), (8450e6, 8460.5e6))


def test_control_files_angles_are_degrees_its_delays_nanoseconds_and_its_frequencies_megahertz(control):
    text = "ref_freq 8400 adhoc_amp 90 adhoc_poly 180 station_delay 5 lsb_offset 45"
    found = Control(control(text)).settings(SUBJECT, Settings())
    assert (found.reference_hz, found.adhoc.amplitude, found.adhoc.coefficients[0]) == pytest.approx(
        (8.4e9, math.pi / 2, math.pi)
    )
    assert max((1e9 * own.station_delay_s, own.lsb_offset) for own in found.stations) == pytest.approx(
        (5, math.pi / 4)
    )


def test_values_for_a_hand_or_a_channel_are_in_degrees_nanoseconds_and_megahertz(control):
    text = "chan_ids ab 8400 8432.5 if station B pc_phase_offset_x 90 pc_delay_y 5"
    found = Control(control(text)).settings(SUBJECT, Settings())
    assert found.channel_letters == ((8400e6, "a"), (8432.5e6, "b"))
    second = found.stations[1]
    assert (second.phase_offsets["X"], 1e9 * second.pc_delays_s["Y"]) == pytest.approx((math.pi / 2, 5))
