"""Each kind of simulated signal meets the same media and instrument, and the truth says what was simulated."""

import math
from dataclasses import replace
from types import SimpleNamespace

import erfa
import numpy as np
import pytest
from scipy.signal import hilbert

from correlator import Spread, load_job, rdef
from correlator.simulate import run, truth
from correlator.simulate.feeds import feed_angle, feed_gains
from correlator.simulate.modulation import Symbols
from correlator.simulate.rdef_recorder import RdefRecorder
from correlator.simulate.scene import _tone_powers, build_emitters
from correlator.simulate.spreading import Waveform, gold_code
from correlator.simulate.turbulence import Turbulence
from correlator.simulate.voltage import voltage
from delaymodel import Catalogue, Piecewise
from tests.numeric import near, noise
from tests.simulated import LANDER, QUASAR, job_text

C = 299_792_458
CARRIER_HZ = 2200e6
SPREAD = {"CE3": LANDER | {"spread": {"chip_rate": "500 kHz", "centres": ["2200 MHz"]}}}
SIGNALS = {
    "spread": ("CE3", {"level": 100, "code_length": 127}, {"sources": SPREAD}),
    "symbols": ("CE3", {"level": 100, "suppressed_carrier": {"symbol_rate": "100 kHz"}}, {}),
    "quasar": (QUASAR, {"correlation": 0.9999}, {}),
}


def chain_of(folder, source, entry, keys, **errors):
    (folder / "job.yaml").write_text(
        job_text([source], 0.01, {source: entry}, {"Bd": errors}, [CARRIER_HZ], **keys)
    )
    job = load_job(folder / "job.yaml")
    emitters = build_emitters(job.simulation, job.schedule, 0, job.scans[0])
    return next(iter(run._recorders(job.simulation, 0, job.scans[0], emitters).values())).chains[0]


def off_frequency(signal, offset_hz, **changes):
    source, entry, keys = SIGNALS[signal]
    return source, entry | {"oscillator": {"offset": f"{offset_hz} Hz"}} | changes, keys


@pytest.mark.parametrize(
    ("signal", "offset_hz", "instrument_s"),
    [*((own, 0, 130e-9) for own in SIGNALS), ("spread", 200e3, 130e-9), ("symbols", 100e3, 0)],
)
def test_signal_has_the_phase_and_the_group_delay_of_the_ionosphere_and_the_instrument(
    tmp_path, signal, offset_hz, instrument_s
):
    chain = chain_of(tmp_path, *off_frequency(signal, offset_hz), tec=200, instrument_delay=f"{instrument_s} s")
    (emitter,) = chain.emitters
    path = emitter.paths["BD"]
    clear = replace(emitter, paths={"BD": replace(path, zenith_tec=0.0)})
    plain = replace(chain, emitters=[clear], errors=chain.errors.model_copy(update={"instrument_delay": 0.0}))
    bins = round(offset_hz / 250) + np.arange(1500, 2500)
    first, second = (np.fft.rfft(np.hanning(8000) * voltage(own, 0, 8000)[0])[bins] for own in (plain, chain))
    sky_hz = CARRIER_HZ + 250 * (bins - 2000)
    zenith_angle = math.asin(6378 / 6828 * math.cos(math.radians(path.elevation_deg(0.0))))
    turns = 40.308 * 200e16 / math.cos(zenith_angle) / (C * sky_hz) - instrument_s * sky_hz
    left = np.angle(second * first.conj() * np.exp(-2j * np.pi * turns))
    slope, phase = np.polyfit(2 * np.pi * (sky_hz - CARRIER_HZ - offset_hz), left, 1, w=np.abs(first))
    assert abs(slope) < (2e-8 if signal == "symbols" else 2e-9)  # square symbols are aliased; the terms are 100 ns
    assert abs(phase) < 0.02


def test_spread_signal_and_its_residual_tone_have_their_powers(tmp_path):
    chain = chain_of(tmp_path, "CE3", {"level": 63, "code_length": 255, "residual_tones": -3}, {"sources": SPREAD})
    samples, sigma = voltage(chain, 0, 30_000)
    assert (samples.var(), sigma**2) == near((4, 4), rel=0.04)


def test_wet_delay_turbulence_and_steps_of_frequency_are_in_the_truth(tmp_path):
    step = {"at": 0.004, "offset": "30 Hz", "drift": "500 Hz/s"}
    (emitter,) = chain_of(tmp_path, "CE3", {"oscillator": {"steps": [step]}}, {}).emitters
    lead_s = emitter.lead(np.array([0.0, 0.104])) + emitter.light_time([0, 0.104]) - emitter.light_time(0.0)
    assert CARRIER_HZ * lead_s == pytest.approx([0, 3 + 2.5], abs=1e-5)
    first = replace(emitter.paths["BD"], turbulence=Piecewise.single(1e-12, 2e-13))
    second = replace(first, turbulence=Piecewise.single(5e-12, 1e-13, 3e-14))
    found = truth._turbulence(first, second, np.array([3.5, 4, 4.5]), 10)
    assert list(found.values()) == near([4e-12 - 4e-13 + 48e-14, -1e-13 + 24e-14, 36e-14])
    assert second.delay(np.array([4.0])) - first.delay(np.array([4.0])) == near([-4.08e-12], rel=1e-5)


def test_symbols_are_plus_or_minus_one_and_a_sample_across_a_change_has_their_mean():
    symbols = Symbols(1000.0, 1, (0,))
    whole = symbols.means(np.arange(4090, 4111) / 1000)
    assert set(np.round(whole, 6)) == {-1, 1}
    assert symbols.means(np.arange(4095.25, 4110) / 1000) == near(0.75 * whole[5:-1] + 0.25 * whole[6:], 1e-6)
    assert symbols.means((np.arange(4090, 4110) + 0.25) / 1000) == near(0.75 * whole[:-1] + 0.25 * whole[1:], 1e-6)


def test_waveform_has_unit_power_and_passes_through_its_chips():
    waveform = Waveform.of(Spread((8e9,), 1e6, 0.0), 31, lambda offset_hz: 2 + 0 * offset_hz)
    assert (waveform.power, waveform.period_s) == near((4, 31e-6), rel=0.01)
    assert waveform.at(1e-6 * np.arange(62, 93)) == pytest.approx(2 * gold_code(31), abs=0.02)


@pytest.mark.parametrize(("bits", "efficiency"), [(1, 2 / math.pi), (2, 0.88), (4, 0.988), (8, 1)])
def test_rdef_sampler_has_the_efficiency_of_its_bits(bits, efficiency):
    volts = 7 * noise(20_000).real
    codes = RdefRecorder._sample(SimpleNamespace(tuning=rdef.Tuning(8e9, 1000, bits)), volts)
    assert np.corrcoef(volts, codes)[0, 1] ** 2 == pytest.approx(efficiency, abs=0.005 if bits < 4 else 0.002)
    assert codes.mean() == pytest.approx((2**bits - 1) / 2, abs=0.03 * codes.std())


def test_feed_of_an_alt_azimuth_mount_is_at_the_parallactic_angle_and_r_is_x_plus_i_y():
    station = Catalogue().station("WZ")
    latitude = erfa.gc2gd(1, station.position_m)[1]
    angle = feed_angle(station, *np.degrees(erfa.hd2ae(0.7, 0.3, latitude)))
    assert angle == near(erfa.hd2pa(0.7, 0.3, latitude), rel=1e-3)
    x, y, right, left = (np.array(feed_gains(hand, angle)) for hand in "XYRL")
    assert np.r_[right, left] == near(np.r_[x + 1j * y, x - 1j * y] / math.sqrt(2))


def test_turbulence_changes_by_its_stated_rms_in_ten_seconds():
    seconds = np.random.default_rng(1).uniform(0, 1e6, 1000)
    turbulence = Turbulence.draw(1, "BD", 2e-12)
    assert np.std(turbulence.zenith_delay(seconds + 10) - turbulence.zenith_delay(seconds)) == near(
        2e-12, rel=0.08
    )


def test_hands_delay_adds_to_the_receivers_and_ripple_is_an_echo(tmp_path):
    """An echo is later than the signal, and has 0.1 rad of phase for 0.87 dB of gain."""
    errors = {
        "instrument_delay": "10 ns",
        "band_delays": ["20 ns"],
        "hands": {"R": {"delay": "3.1 ns", "phase": 40}},
    }
    ripple = {"period": "250 kHz", "phase": math.degrees(0.1), "gain": "0.8686 dB"}
    chain = chain_of(tmp_path, "CE3", {}, {}, ripple=ripple, **errors)
    sky_hz = CARRIER_HZ + 62.5e3 * np.arange(4)
    lags = np.fft.ifft(np.log(chain.response(sky_hz) * np.exp(2j * np.pi * sky_hz * 33.1e-9)))
    assert np.abs(lags) == pytest.approx([math.radians(40), 0.1, 0, 0], abs=1e-4)
    assert chain.sky_delay_s == near(33.1e-9)


def test_carrier_is_ten_decibels_over_the_tones_and_its_random_phase_is_interpolated(tmp_path):
    (emitter,) = chain_of(tmp_path, "CE3", {}, {}).emitters
    wandering = replace(emitter, wander_turns=np.arange(9000.0))  # 4,000 values a second, from two seconds early
    times_s = np.array([0.0001])
    assert CARRIER_HZ * (wandering.lead(times_s) - emitter.lead(times_s)) == near([8000.4])
    entry = load_job(tmp_path / "job.yaml").simulation.sources["CE3"].entry
    powers = _tone_powers(entry, (1.0, 2.0, 3.0), 2.0, "BD")
    assert powers / powers[0] == near([1, 10, 1])


def test_steering_of_an_rdef_record_starts_from_zero_and_follows_the_delay():
    delay = Piecewise.single(0.02, 1e-6, 3e-11)
    recorder = SimpleNamespace(delay=delay, tuning=rdef.Tuning(8e9, 1000, 2), chain=SimpleNamespace(origin_s=0.5))
    turns = np.polynomial.polynomial.polyval(0.25, RdefRecorder._steering(recorder, 2))
    assert turns == near(8e9 * (delay(2.75) - 0.02))


@pytest.mark.parametrize(("offset_hz", "share"), [(400e3, 0.7), (-700e3, 0.1), (800e3, 0)])
def test_bands_edge_cuts_a_spread_signal_where_it_is_received(tmp_path, offset_hz, share):
    """The signal is 500 kHz wide at half power, and the band reaches 500 kHz to either side."""
    chain = chain_of(tmp_path, *off_frequency("spread", offset_hz, level=80, code_length=255))
    power = np.abs(np.fft.rfft(voltage(chain, 100_000, 10_200)[0])) ** 2 / 10_200
    assert power.mean() == pytest.approx(1 + 100 * share, abs=1.5)
    far_half = power[:2550] if offset_hz > 0 else power[2550:]
    assert far_half.mean() == near(1, rel=0.15)


@pytest.mark.parametrize(
    ("sent_khz", "offset_khz", "received_khz"), [(-20, 50, 30), (20, -50, None), (990, 50, None), (1020, -50, 970)]
)
def test_tone_is_in_a_band_if_it_is_received_there(tmp_path, sent_khz, offset_khz, received_khz):
    """Counted from the band's lower edge. The Doppler shift is 1.5 kHz."""
    tone = f"{CARRIER_HZ / 1e3 - 500 + sent_khz} kHz"
    entry = {"tones": [tone], "level": 70, "oscillator": {"offset": f"{offset_khz} kHz"}}
    samples, sigma = voltage(chain_of(tmp_path, "CE3", entry, {}), 0, 2000)
    assert sigma**2 == near(11 if received_khz else 1)
    if received_khz:
        assert np.abs(np.fft.rfft(samples)).argmax() == pytest.approx(received_khz - 1.5, abs=1)


def test_spread_signal_is_its_residual_tone_times_the_chips(tmp_path):
    alone, both = (
        voltage(chain_of(tmp_path, *off_frequency("spread", 30e3, **own)), 0, 4064)[0].copy()
        for own in ({}, {"residual_tones": 0})
    )
    chips = (hilbert(alone) * hilbert(both - alone).conj()).real.reshape(8, 508).mean(axis=0)
    code = np.repeat(gold_code(127), 4)
    likeness = [np.corrcoef(chips, np.roll(code, -own))[0, 1] for own in range(508)]
    assert max(likeness) > 0.8
    # By CALC's delay, the first stamp is 28,920.5 samples into the scan. A chip's middle is 1.5 into its four.
    assert np.argmax(likeness) == pytest.approx((28_920.5 + 1.5) % 508, abs=1)


@pytest.mark.parametrize("signal", SIGNALS)
def test_signal_is_the_same_until_an_outage_begins(tmp_path, signal):
    samples, sigma = voltage(chain_of(tmp_path, *SIGNALS[signal]), 0, 1000)
    expected = samples / sigma
    samples, sigma = voltage(chain_of(tmp_path, *SIGNALS[signal], outages=[{"start": 0.5}]), 0, 1000)
    assert np.abs(samples / sigma - expected).max() < 1e-4


def test_symbol_changes_in_the_sample_whose_stamp_is_nearest_to_its_arrival(tmp_path):
    keying = {"suppressed_carrier": {"symbol_rate": "97 kHz"}}
    chains = [chain_of(tmp_path, "CE3", {"level": 120} | own, {}) for own in ({}, keying)]
    plain, keyed = (voltage(own, 0, 3000)[0].copy() for own in chains)
    (changing,) = np.nonzero((np.abs(plain) > 500) & (np.abs(keyed) < 0.9 * np.abs(plain)))
    (emitter,) = chains[0].emitters
    stamps_s = changing / 2e6
    times_s = stamps_s + emitter.paths["BD"].delay_of_stamps(stamps_s)
    symbols = 97e3 * (times_s - emitter.light_time(times_s) + emitter.light_time(0.0))
    assert len(changing) > 20
    assert np.abs(symbols - np.round(symbols)).max() < 0.5 * 97e3 / 2e6


def test_quasars_group_delay_follows_a_fast_clock(tmp_path):
    """In the middle of 3,584 samples, a rate of 2e-5 has come to 17.9 ns."""
    chain = chain_of(tmp_path, *SIGNALS["quasar"])
    (emitter,) = chain.emitters
    spectra = []
    for rate in (0, 2e-5):
        path = replace(emitter.paths["BD"], clocked=Piecewise.single(0, rate))
        samples, _ = voltage(replace(chain, emitters=[replace(emitter, paths={"BD": path})]), 0, 3584)
        fringe = np.exp(2j * np.pi * (CARRIER_HZ - 5e5) * rate * np.arange(3584) / 2e6)
        spectra.append(np.fft.fft(np.hanning(3584) * samples / fringe)[200:1500])
    cross = spectra[1] * spectra[0].conj()
    slope, _ = np.polyfit(2 * np.pi * 2e6 / 3584 * np.arange(1300), np.angle(cross), 1, w=np.abs(cross))
    assert slope == pytest.approx(17.9e-9, abs=2e-9)


def test_turbulence_is_the_stations_own_in_the_scan_and_where_a_wrong_clock_records_instead(tmp_path):
    (emitter,) = chain_of(tmp_path, "CE3", {}, {}, turbulence="1 ps", clock={"offset": "30 s"}).emitters
    path = emitter.paths["BD"]
    times_s = np.add.outer([0, 30], np.linspace(-0.5, 0.5, 77)).ravel()
    zenith_s = path.turbulence(times_s) / np.sqrt(path.wet_mapping(times_s))
    assert zenith_s == pytest.approx(Turbulence.draw(1, "BD", 1e-12).zenith_delay(times_s), abs=1e-16)
