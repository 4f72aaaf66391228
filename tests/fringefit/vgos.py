"""VGOS data for tests and benchmarks: small recordings, and visibilities made from the formula for their phase."""

import numpy as np

from correlator import BandVisibilities, PhaseCal, ScanVisibilities
from delaymodel import Epoch
from tests.simulated import QUASAR, START, simulate_and_correlate

# The upper edges of the 32 channels, which are lower sidebands of 32 MHz.
EDGES_HZ = np.add.outer(
    [3032.4e6, 5272.4e6, 6392.4e6, 10232.4e6], 32e6 * np.array([0, 1, 2, 6, 9, 12, 13, 14])
).ravel()
RAD_HZ_PER_TECU = 8.448e9  # 2π × 40.31 × 1e16 / c
EFFICIENCY = 0.8825
PRODUCTS = ("XX", "YY", "XY", "YX")

# At this time the Earth's rotation angle is zero, and the equator has not yet left that of J2000.
_ON_MERIDIAN = Epoch.parse("2000-01-01T17:17:17.3")
_LATITUDE = np.radians(45)
_DECLINATION = np.radians(30)


def _geometry(hour_angles):
    """The stations' positions on the WGS84 ellipsoid and their parallactic angles, for a source at 0h."""
    normal_m = 6378137 / np.sqrt(1 - 0.00669438 * np.sin(_LATITUDE) ** 2)
    across_m = normal_m * np.cos(_LATITUDE)
    up_m = normal_m * (1 - 0.00669438) * np.sin(_LATITUDE)
    positions_m = np.array([[across_m * np.cos(h), across_m * np.sin(h), up_m] for h in hour_angles])
    below = np.tan(_LATITUDE) * np.cos(_DECLINATION) - np.sin(_DECLINATION) * np.cos(hour_angles)
    return positions_m, np.arctan2(np.sin(hour_angles), below)


def scan(
    delay_s, dtec, snr, seed=1, *, rate=0.0, hour_angles_deg=(-20, 35), edges_hz=EDGES_HZ, gains=1.0, phases=0.0,
    times=8, channels=16, products=PRODUCTS, tone_snr=None,
):  # fmt: skip
    """One baseline A-B, with this SNR in Stokes I. With `tone_snr`, each hand has a comb and random phases."""
    random = np.random.default_rng(seed)
    width_hz = 32e6
    time_s = np.arange(times) + 0.5
    positions_m, (first, second) = _geometry(np.radians(hour_angles_deg))
    turn = second - first
    response = {"XX": np.cos(turn), "YY": np.cos(turn), "XY": -np.sin(turn), "YX": np.sin(turn)}
    response |= {"RR": np.exp(1j * turn), "LL": np.exp(-1j * turn)}
    for hand, sense in (("R", 1), ("L", -1)):
        circular = np.exp(1j * sense * turn) / np.sqrt(2)
        response |= {hand + "X": circular, hand + "Y": 1j * sense * circular}
    sigma = 1 / (EFFICIENCY * np.sqrt(2 * width_hz / channels))
    amplitude = snr * sigma / np.sqrt(2 * len(edges_hz) * times * channels)
    inputs = sorted({(end, product[end]) for product in products for end in (0, 1)})
    bands = []
    for edge_hz, gain, phase in np.broadcast(edges_hz, gains, phases):
        frequency_hz = edge_hz - width_hz + np.arange(channels) * width_hz / channels
        fringe = 2 * np.pi * np.outer(delay_s + rate * (time_s - times // 2), frequency_hz)
        fringe = amplitude * gain * np.exp(1j * (fringe + phase - RAD_HZ_PER_TECU * dtec / frequency_hz))
        lags = {own: np.exp(2j * np.pi * random.random() * bool(tone_snr)) for own in inputs}
        vis = np.stack([fringe * response[p] * lags[1, p[1]] / lags[0, p[0]] for p in products], axis=1)
        vis = vis + sigma * (random.normal(size=(*vis.shape, 2)) @ [1, 1j])
        combs = {}
        for own in inputs if tone_snr else ():
            tones_hz = np.arange(np.ceil(frequency_hz[0] / 5e6) * 5e6, edge_hz, 5e6)
            noise = random.normal(size=(times, len(tones_hz), 2)) @ [1, 1j] * np.sqrt(times) / tone_snr
            combs[own] = PhaseCal(tones_hz, 0.02 * (lags[own] + noise))
        bands.append(
            BandVisibilities(
                frequency_hz=frequency_hz, width_hz=width_hz, products=products, vis=vis[:, None], lo_hz=edge_hz,
                weight=np.ones((times, 1, len(products))), phase_cal=combs,
            )
        )  # fmt: skip
    return ScanVisibilities(
        name="scan", source="0000+300", stations=("AA", "BB"), codes=("A", "B"),
        start=_ON_MERIDIAN + -times / 2, reference=_ON_MERIDIAN,
        duration_s=times, t_int_s=1, time_s=time_s, baselines=((0, 1),), bands=tuple(bands),
        positions_m=positions_m, direction_rad=(0.0, _DECLINATION),
    )  # fmt: skip


# A recording has three channels of each band, 4 MHz wide. BD's delays are beyond half a cycle of its comb.
RECORDED_MHZ = [f"{edge / 1e6:.1f}" for edge in EDGES_HZ.reshape(4, 8)[:, [0, 1, 5]].ravel()]
SAMPLERS_NS = {"Bd": (690, 675, 700, 680), "On": (-20, -12, -25, -30)}
Y_DELAY_NS = {"Bd": 0.35, "On": -1.2}
Y_PHASE_DEG = {"Bd": 70, "On": -40}


def record(folder, polarisations="XY", sideband="L", instrument=True, seed=1):
    """A quarter of a second about a whole second, with a phase cal every megahertz."""
    errors = {
        "Bd": {"clock": {"offset": "5 ns", "rate": 2e-11}, "tec": 8, "phase_cal": 44},
        "On": {"clock": {"offset": "-3 ns"}, "tec": 25, "phase_cal": 44},
    }
    for name, own in errors.items() if instrument else ():
        own["band_delays"] = [f"{delay} ns" for delay in SAMPLERS_NS[name] for _ in range(3)]
        own["hands"] = {polarisations[1]: {"delay": f"{Y_DELAY_NS[name]} ns", "phase": Y_PHASE_DEG[name]}}
    edges = [f"{edge} MHz" for edge in RECORDED_MHZ]
    keys = {
        "stations": {name: {"phase_cal": "1 MHz"} for name in errors},
        "bands": {"edges": edges, "width": "4 MHz", "sideband": sideband, "polarisations": list(polarisations)},
        "scans": [{"source": QUASAR, "start": (START + 0.875).iso(), "duration": 0.25}],
        "nChan": 128,
        "tInt": 0.03125,
        "simulate": {
            "seed": seed,
            "feed_rotation": True,
            "sources": {QUASAR: {"correlation": 0.03}},
            "stations": errors,
        },
    }
    return simulate_and_correlate(folder, [QUASAR], 0.25, arithmetic="float", **keys)  # as fourfit had them
