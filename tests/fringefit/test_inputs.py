"""What the fitter takes from a scan: its times, channels, noise, receivers and feeds."""

import math
from dataclasses import replace

import numpy as np
import pytest

from delaymodel import Piecewise
from fringefit import fit_fringes
from fringefit.inputs import selection
from fringefit.inputs.adhoc import FlagTable
from fringefit.inputs.polarisation import feed_angles, fourfit_response
from fringefit.inputs.receivers import receivers
from fringefit.inputs.settings import Settings, StationSettings
from tests.fringefit import synthetic, vgos
from tests.fringefit.baselines import first_baseline
from tests.fringefit.rows import START
from tests.fringefit.test_error_terms import SKY_HZ, TIME_S, scan_of
from tests.numeric import near
from vlbicore import InputError


def band_of(fields=None, **settings):
    """From 8000 to 8004 MHz, in 16 channels."""
    scan = scan_of(0.01)
    return first_baseline(replace(scan, bands=(replace(scan.bands[0], **fields or {}),)), **settings).bands[0]


def test_band_may_hold_a_tone_as_it_is_sent_or_as_it_arrives():
    band = band_of()
    assert [band.holds(own) for own in (7999.9e6, 8000.1e6, 8003.9e6, 8004.1e6)] == [False, True, True, False]
    assert [band.may_hold(7999.9e6, doppler) for doppler in (2e-5, -2e-5, None)] == [True, False, False]


def test_notch_takes_the_bins_that_it_covers_and_a_passband_keeps_those_that_it_touches():
    """Each channel has two bins of 125 kHz, and the first bin is centred on the band's edge."""
    pairs = {"averaged": 2, "frequency_hz": SKY_HZ[0] + 62.5e3}
    span_hz = (8000.3e6, 8000.7e6)
    assert band_of(pairs, notches_hz=(span_hz,)).unmasked[:5].tolist() == [1, 0.5, 0, 1, 1]
    assert band_of(pairs, passband_hz=span_hz).unmasked[:5].tolist() == [0, 1, 1, 0.5, 0]
    assert np.flatnonzero(~band_of(dc_block=True).usable).tolist() == [0]


@pytest.mark.parametrize(("lo_hz", "label"), [(8000e6, "a+"), (8004e6, "a-")])
def test_sideband_is_chosen_by_the_edge_that_was_at_zero_frequency(lo_hz, label):
    assert [own for own in ("a+", "a-") if band_of({"lo_hz": lo_hz}, labels={own}).has_data] == [label]


@pytest.mark.parametrize(("ratio", "is_wrong"), [(0.08, True), (0.125, False), (2.5, False), (3.6, True)])
def test_noise_may_have_a_tenth_to_three_times_the_variance_of_the_radiometer_equation(ratio, is_wrong):
    scan = synthetic.scan(0, correlation=0, edges_hz=[8e9], times=80)
    scan.bands[0].vis[:] *= math.sqrt(ratio)
    assert first_baseline(scan).bands[0].rescaled == is_wrong


def test_times_count_from_the_epoch_and_the_models_rate_is_that_in_mid_scan():
    baseline = first_baseline(scan_of(0.01, delays={"A": Piecewise.single(0, 1e-6, 3e-9)}))
    assert baseline.time_s == near(TIME_S)
    assert baseline.integration_at(np.array([-3.9, -3.1, -2.9, 0.1, 9])).tolist() == [0, 0, 1, 4, 7]
    assert (baseline.station_rate(0), baseline.station_rate(0, 2)) == near((1.024e-6, 6e-9))


def test_start_and_stop_are_seconds_past_the_hour_and_a_flag_holds_until_the_next():
    late = replace(scan_of(0.01), start=START + 3700)
    assert first_baseline(late, start=102, stop=105).bands[0].weight.tolist() == [0, 0, 1, 1, 1, 0, 0, 0]
    flags = FlagTable(19 + np.array([2, 4, 9]) / 86400, np.outer([0, 255, 255], np.ones(64, int)))
    stations = (StationSettings(adhoc_flags=flags), StationSettings())
    assert first_baseline(scan_of(0.01), stations=stations).bands[0].weight.tolist() == [1, 1, 0, 0, 1, 1, 1, 1]


def test_integrations_that_overlap_by_more_than_half_are_refused():
    with pytest.raises(InputError, match="rise by about the integration time"):
        fit_fringes(replace(scan_of(0.01), t_int_s=2.5))


def at_edges(*edges_ghz):
    return scan_of(0.01, sky_hz=np.add.outer(1e9 * np.array(edges_ghz), 2.5e5 * np.arange(16)))


def test_c_and_x_are_two_receivers_unless_their_bands_straddle_the_border():
    assert list(receivers(at_edges(4.9, 8.4))) == ["C", "X"]
    assert len(receivers(at_edges(*np.arange(5, 9, 0.4)))) == 1


def test_receiver_that_spans_over_an_octave_is_said_to_need_the_ionosphere(caplog):
    fit_fringes(at_edges(3.0, 5.2, 10.2), threads=1)
    assert "span over an octave" in caplog.text


def test_feeds_turn_with_the_parallactic_angle_and_circular_ones_only_in_phase():
    scan = vgos.scan(0, 0, 10, edges_hz=vgos.EDGES_HZ[:1], hour_angles_deg=(-20, 35))
    scan = replace(scan, time_s=np.array([3604.0]))  # the Earth has turned by 15.04° since the epoch
    _, (first, second) = vgos._geometry(np.radians([-4.96, 50.04]))
    assert feed_angles(scan, 1, "no_mount") == pytest.approx([second], abs=1e-3)
    settings = Settings(stations=(StationSettings(mount="cassegrain"),) * 2)
    assert fourfit_response(scan, (0, 1), "RR", settings) == near([np.exp(1j * (second - first))], rel=1e-3)


def test_scans_are_read_again_once_the_memory_for_them_is_full_except_the_last(monkeypatch):
    scans = [replace(scan_of(0.01), name=name, start=START + 60 * i) for i, name in enumerate("abc")]
    monkeypatch.setattr(selection, "_KEPT_BYTES", 1.5 * sum(band.vis.nbytes for band in scans[0].bands))
    read, checked = [], selection.checked_scan
    monkeypatch.setattr(selection, "checked_scan", lambda scan: read.append(scan.name) or checked(scan))
    fit_fringes(scans, threads=1)
    assert [read.count(name) > 1 for name in "abc"] == [False, True, False]
