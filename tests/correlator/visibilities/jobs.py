"""A small simulated job with much variety, and measurements that need no fringe fitter."""

import json

import numpy as np

LATE_S = {"BD": -18e-9, "ON": 12e-9, "WZ": 0.0, "NY": 30e-9}  # how much later than modelled the signal arrives
INSTRUMENT_S = {"BD": 40e-9, "ON": -25e-9, "WZ": 0.0, "NY": 0.0}  # more of the same, which delays phase cal too
EDGES_MHZ, WIDTH_MHZ = (8448.5, 8464.5), 2


def _bands(*sidebands):
    return [
        {"edges": [f"{edge + WIDTH_MHZ * (side == 'L')} MHz"], "width": f"{WIDTH_MHZ} MHz", "sideband": side}
        | {"polarisations": ["R", "L"]}
        for edge, side in zip(EDGES_MHZ, sidebands, strict=True)
    ]


def write_job(folder, **changes):
    """The first band has every pairing of sidebands, in both orders. The second is a lower sideband everywhere."""
    job = {
        "stations": {
            "Bd": {"bands": _bands("U", "L"), "phase_cal": "1 MHz"},
            "On": {"bands": _bands("L", "L"), "phase_cal": "5 MHz", "clock": {"offset": "1.2 us", "rate": 3e-12}},
            "Wz": {"bands": _bands("U", "L")},
            "Ny": {"bands": _bands("L", "L")},
        },
        "sources": {
            "CE3": {
                "moon": {"latitude": 44.1214, "longitude": 340.4884, "height": -2640},
                "tones": ["8449.7 MHz", "8465.7 MHz"],
            }
        },
        "bands": _bands("U", "L"),
        "scans": [
            {"source": "0507+179", "start": "2016-01-20T17:11:59.95", "duration": 0.1},
            {"source": "CE3", "start": "2016-01-20T17:12:30", "duration": 0.05},
        ],
        "nChan": 16,
        "tInt": 0.025,
        "simulate": {
            "sources": {"0507+179": {"correlation": 0.3}},
            "stations": {
                name: {"clock": {"offset": f"{-late_s} s"}, "instrument_delay": f"{INSTRUMENT_S[name]} s"}
                | {"phase_cal": "50 dB-Hz"}
                for name, late_s in LATE_S.items()
            },
        },
    }
    (path := folder / "job.yaml").write_text(json.dumps(job | changes))
    return path


def slope_s(frequency_hz, values):
    """The delay d of values whose phase is +2π f d."""
    return np.polyfit(frequency_hz - frequency_hz[0], np.unwrap(np.angle(values)), 1)[0] / (2 * np.pi)


def spectrum(scan, band, first, second, product="RR"):
    """Averaged over the scan."""
    column = scan.baselines.index((scan.stations.index(first), scan.stations.index(second)))
    place = band.products.index(product)
    return np.average(band.vis[:, column, place], axis=0, weights=band.weight[:, column, place])


def assert_same_data(found, expected, tolerance=1e-4):
    """Every integration of `expected` that has weight is in `found`, with its time, value, weight and model."""
    assert (found.source, found.stations) == (expected.source, expected.stations)
    offset_s = expected.start - found.start
    for band in expected.bands:
        (other,) = (own for own in found.bands if abs(own.lower_hz - band.lower_hz) < 0.01)
        np.testing.assert_allclose(other.frequency_hz, band.frequency_hz, rtol=1e-13)
        time, baseline, product = np.nonzero(band.weight)
        rows = np.searchsorted(found.time_s, expected.time_s[time] + offset_s - 1e-6)
        np.testing.assert_allclose(found.time_s[rows], expected.time_s[time] + offset_s, atol=1e-6)
        columns = [found.baselines.index(expected.baselines[place]) for place in baseline]
        places = rows, columns, [other.products.index(band.products[place]) for place in product]
        assert np.count_nonzero(other.weight) == len(time)
        np.testing.assert_allclose(other.weight[places], band.weight[time, baseline, product], rtol=1e-6)
        np.testing.assert_allclose(other.vis[places], band.vis[time, baseline, product], rtol=tolerance, atol=1e-7)
    for name in expected.stations:
        for own, theirs in ((found.delays, expected.delays), (found.clocks, expected.clocks)):
            assert np.abs(own[name](expected.time_s + offset_s) - theirs[name](expected.time_s)).max() < 1e-14
