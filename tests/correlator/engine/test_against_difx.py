"""The four jobs that DiFX 2.9 correlated, read here straight from its SWIN and PCAL files."""

import json
import struct

import numpy as np
import pytest

from correlator import correlate, load_job, read_visibilities
from correlator.job.difx_input import InputFile

HEADER = struct.Struct("<Iiiidiii2sid3d")


def clean_records(folder, scan):
    """DiFX's spectrum, weight and uvw, each with the band and the place in it where ours is."""
    frequencies = InputFile(next(folder.glob("*.input"))).frequencies
    clean = json.loads((folder / "truth.json").read_text())["measured"]["clean_integration_centres_s"]
    raw, at = next(folder.glob("*.difx/DIFX_*")).read_bytes(), 0
    while at < len(raw):
        _, _, number, _, seconds, _, _, index, product, _, weight, *uvw = HEADER.unpack_from(raw, at)
        theirs = frequencies[index].band
        spectrum = np.frombuffer(raw, "<c8", theirs.n_chan, at + HEADER.size)
        at += HEADER.size + spectrum.nbytes
        pair, time_s = (number // 256 - 1, number % 256 - 1), seconds - scan.start.seconds
        if pair[0] != pair[1] and np.isclose(clean, time_s, atol=1e-6).any():
            (band,) = (b for b in scan.bands if (b.lower_hz, b.width_hz) == (theirs.lower_hz, theirs.width_hz))
            place = np.abs(scan.time_s - time_s).argmin(), scan.baselines.index(pair)
            yield spectrum, weight, uvw, band, (*place, band.products.index(product.decode()))


@pytest.mark.parametrize(("arithmetic", "tolerance"), [("float", 2e-5), ("auto", 3e-3)])
@pytest.mark.parametrize("name", ["dor", "quasar", "mixed", "zoom"])
def test_cross_spectra_weights_and_uvw_are_those_of_difx(reference, tmp_path, name, arithmetic, tolerance):
    """Most of a spectrum is noise, and 3e-3 of that is 1e-5 of its variance."""
    folder = reference / "difx" / name
    correlate(load_job(folder / f"{name}_1.input", arithmetic=arithmetic), tmp_path / "out.h5")
    scan = read_visibilities(tmp_path / "out.h5")[0]
    scales = []
    for spectrum, weight, uvw, band, place in clean_records(folder, scan):
        ours = band.vis[place]
        scales.append(np.vdot(ours, spectrum).real / np.vdot(ours, ours).real)
        assert np.linalg.norm(spectrum - scales[-1] * ours) < tolerance * np.linalg.norm(spectrum)
        assert band.weight[place] == pytest.approx(weight, abs=1e-4)
        np.testing.assert_allclose(scan.uvw_m[place[:2]], uvw, atol=1e-6)
    assert len(scales) >= 120
    # DiFX's autocorrelations average 4.31, and it does not correct for the 0.88 of two bits.
    np.testing.assert_allclose(scales, 4.31 * 0.8825, rtol=0.005)


def test_phase_cal_tones_are_those_of_difx(reference, tmp_path):
    folder = reference / "difx" / "quasar"
    correlate(folder / "quasar_1.input", tmp_path / "out.h5")
    scan, ratios = read_visibilities(tmp_path / "out.h5")[0], []
    for station, name in enumerate(scan.stations):
        combs = [band.phase_cal[station, "R"] for band in scan.bands]
        ours = {f: comb.values[:, i] for comb in combs for i, f in enumerate(comb.frequency_hz)}
        lines = next(folder.glob(f"*.difx/PCAL_*_{name}")).read_text().splitlines()
        for words in [line.split() for line in lines if not line.startswith("#")][1:-1]:
            row = np.abs(scan.time_s + scan.start.seconds - float(words[1]) % 1 * 86400).argmin()
            for mhz, _, re, im in zip(*(words[6 + k :: 4] for k in range(4)), strict=True):
                ratios.append(ours[float(mhz) * 1e6][row] / complex(float(re), float(im)))
    assert len(ratios) == 3 * 11 * 16
    assert np.abs(np.angle(ratios, deg=True)).max() < 0.1
    np.testing.assert_allclose(np.abs(ratios), 1, atol=0.002)
