from dataclasses import replace

import numpy as np
import pytest
from astropy.coordinates import SkyCoord, get_body
from astropy.io import fits
from astropy.time import Time
from astropy.utils import iers

from correlator import read_visibilities
from correlator.visibilities.export import export_visibilities
from correlator.visibilities.fits.plan import Plan
from correlator.visibilities.fits.write import write_fits
from tests.correlator.visibilities.jobs import assert_same_data
from vlbicore import InputError

# As difx2fits 2.9 writes them.
TABLES = [
    "ARRAY_GEOMETRY", "SOURCE", "ANTENNA", "FREQUENCY", "INTERFEROMETER_MODEL", "CALC", "MODEL_COMPS", "UV_DATA",
    "PHASE-CAL", "GAIN_CURVE",
]  # fmt: skip


@pytest.fixture(scope="module")
def pair(reference, reference_h5, tmp_path_factory):
    path = export_visibilities(reference_h5("quasar"), tmp_path_factory.mktemp("fits") / "quasar.fits")
    with fits.open(path) as ours, fits.open(reference / "difx" / "quasar" / "quasar.fits") as theirs:
        yield ours, theirs


def test_tables_columns_and_keywords_are_those_of_difx2fits(pair):
    own = {"ORIGIN", "DATE-MAP", "CDATE", "HISTORY", "OBSERVER", "TMATX11"}  # FLUX is column 13, not 11
    assert [hdu.name for hdu in pair[0]] == [hdu.name for hdu in pair[1]]
    for ours, theirs in zip(*pair, strict=True):
        # CALC goes on with the constants of a program that we do not run.
        keys = list(theirs.header)[: list(theirs.header).index("C_SRVR") if ours.name == "CALC" else None]
        for key in set(keys) - own:
            value = theirs.header[key]
            wanted = pytest.approx(value, rel=1e-9, abs=0) if isinstance(value, float) else value
            assert ours.header.get(key, "") == wanted, (ours.name, key)


def test_the_array_source_bands_and_model_have_the_values_of_difx2fits(pair):
    for name in TABLES[:7]:
        ours, theirs = (hdus[name].data for hdus in pair)
        for column in set(theirs.names) - {"DIAMETER"}:
            if theirs[column].dtype.kind in "SU":
                assert list(ours[column]) == list(theirs[column])
            else:
                rough = theirs[column].itemsize == 4 or column == "DCLOCK_1"
                np.testing.assert_allclose(
                    ours[column], theirs[column], rtol=1e-6 if rough else 1e-9, err_msg=column
                )


def test_visibilities_are_those_of_difx2fits(pair):
    ours, theirs = (hdus["UV_DATA"].data for hdus in pair)
    for column in set(theirs.names) - {"WEIGHT", "FLUX"}:
        np.testing.assert_allclose(ours[column], theirs[column], rtol=1e-12, err_msg=column)
    clean = slice(6, -6)  # DiFX cuts the first and the last integration differently
    np.testing.assert_allclose(ours["WEIGHT"][clean], theirs["WEIGHT"][clean], atol=1e-6)
    np.testing.assert_allclose(ours["FLUX"][clean], theirs["FLUX"][clean], atol=2e-5)


def test_phase_cal_is_that_of_difx2fits_within_its_noise(pair):
    """difx2fits gives a first integration of 4% the weight of a whole one."""
    ours, theirs = (hdus["PHASE-CAL"].data for hdus in pair)
    assert np.array_equal(ours["PC_FREQ_1"], theirs["PC_FREQ_1"])
    ratio = (ours["PC_REAL_1"] + 1j * ours["PC_IMAG_1"]) / (theirs["PC_REAL_1"] + 1j * theirs["PC_IMAG_1"])
    assert abs(ratio.mean() - 1) < 0.01
    assert np.abs(ratio - 1).max() < 0.06


def test_the_file_of_difx2fits_reads_as_the_swin_it_was_made_from(reference):
    folder = reference / "difx" / "quasar"
    found, swin = read_visibilities(folder / "quasar.fits")[0], read_visibilities(folder / "quasar_1.input")[0]
    assert_same_data(found, swin)
    assert found.epoch == swin.epoch
    assert np.abs(found.uvw_m - swin.uvw_m)[found.bands[0].weight[:, :, 0] > 0].max() < 0.5
    for band, own in zip(found.bands, swin.bands, strict=True):
        for key, comb in own.phase_cal.items():
            used = np.flatnonzero(comb.values[:, 0])
            turned = band.phase_cal[key].values[used] / comb.values[used[:-1]].mean(axis=0)
            assert np.abs(np.angle(turned, deg=True)).max() < 0.01


def test_a_file_has_the_tables_and_signs_of_difx2fits(fits_file, ours):
    with fits.open(fits_file) as hdus:
        assert [hdu.name for hdu in hdus[1:]] == TABLES
        assert hdus["ARRAY_GEOMETRY"].header["GSTIA0"] == pytest.approx(118.8183132225935, abs=1e-9)
        assert hdus["FREQUENCY"].data["SIDEBAND"].tolist() == [[1, 1]]
        assert hdus["SOURCE"].data["RAEPO"][0] == pytest.approx(77.5098714, abs=1e-6)
        assert (hdus["INTERFEROMETER_MODEL"].data["GDELAY_1"][:, 0] < 0).all()  # for a source that is up
        row = hdus["UV_DATA"].data[0]
        assert (row["BASELINE"], row["DATE"]) == (258, 2457407.5)
        assert row["WW---SIN"] == pytest.approx(-ours[0].uvw_m[0, 0, 2] / 299_792_458, rel=1e-6)
        flux = row["FLUX"].astype(np.float32).view(np.complex64).reshape(2, 16, 4)[0, :, 0]
        # The power of the samples, their efficiency, and the factor of difx2fits for two bits.
        expected = ours[0].bands[0].vis[0, 0, 0].conj() * row["WEIGHT"][0] * 4.31 * 0.8825 * (2.1392 / 3.3359) ** 2
        np.testing.assert_allclose(flux, expected, rtol=0.02)


def test_a_spacecraft_is_placed_where_the_stations_point(fits_file):
    with fits.open(fits_file) as hdus:
        lander = hdus["SOURCE"].data[1]
    with iers.conf.set_temp("auto_download", False):
        moon = get_body("moon", Time("2016-01-20T17:13:38", scale="tt"), ephemeris="builtin")
    place = SkyCoord(lander["RAEPO"], lander["DECEPO"], unit="deg")
    assert place.separation(SkyCoord(moon.ra, moon.dec)).deg < 0.27  # the Moon's radius


def test_without_our_scan_cards_scans_are_told_apart_by_source_and_time(fits_file, ours, tmp_path):
    (path := tmp_path / "plain.fits").write_bytes(fits_file.read_bytes().replace(b"HISTORY SCAN", b"HISTORY NOTE"))
    scans = read_visibilities(path)
    assert [(scan.name, scan.start.iso()[11:], scan.duration_s) for scan in scans] == [
        ("No0001", "17:11:59.000", 2),
        ("No0002", "17:12:30.000", 1),
    ]
    for found, expected in zip(scans, ours, strict=True):
        assert_same_data(found, expected, tolerance=5e-3)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b"'DIFX    '", b"'SFXC    '", "is from the correlator 'SFXC'"),
        (b"'UV_DATA '", b"'IMAGE   '", "has no table UV_DATA"),
        (b"NO_CHAN =                   16", b"NO_CHAN =                   17", "17 channels, as its header says"),
        (b"'INTERFEROMETER_MODEL'", b"'SOMETHING_ELSE      '", "has no table INTERFEROMETER_MODEL"),
    ],
)
def test_what_cannot_be_read_rightly_is_refused(fits_file, tmp_path, old, new, message):
    (path := tmp_path / "other.fits").write_bytes(fits_file.read_bytes().replace(old, new))
    with pytest.raises(InputError, match=message):
        read_visibilities(path)[0]


@pytest.mark.parametrize(
    ("products", "first", "count"),
    [(["RR"], -1, 1), (["LL"], -2, 1), (["RR", "LL"], -1, 2), (["XX", "XY"], -5, 4), (["YY"], -6, 1)],
)
def test_stokes_axis_has_the_codes_of_the_standard(stored, products, first, count):
    """RR, LL, RL and LR are -1 to -4, and XX, YY, XY and YX are -5 to -8."""
    hands = tuple(sorted(set("".join(products))))
    band = replace(stored[0].bands[0], products=tuple(products), polarisations=hands, hands=(hands,) * 4)
    cards = Plan([replace(stored[0], bands=(band,))]).cards(1)
    assert (cards["STK_1"], cards["NO_STKD"]) == (first, count)


def test_calibration_tables_have_columns_for_both_hands(fits_file):
    with fits.open(fits_file) as hdus:
        for table, column in (
            ("INTERFEROMETER_MODEL", "GDELAY"),
            ("MODEL_COMPS", "CLOCK"),
            ("GAIN_CURVE", "GAIN"),
        ):
            assert [own for own in hdus[table].columns.names if own.startswith(column + "_")] == [
                f"{column}_1",
                f"{column}_2",
            ]


def test_a_scan_keeps_its_date_after_midnight_and_its_tones_are_averaged_over_30_seconds(stored, tmp_path):
    model = replace(stored[1].model, starts=tuple(own + 86400 for own in stored[1].model.starts))
    scans = [
        replace(stored[0], t_int_s=15.0, duration_s=60.0),
        replace(stored[1], start=stored[1].start + 86400, model=model),
    ]
    write_fits(scans, tmp_path / "a.fits", False, lambda _: None)
    found = read_visibilities(tmp_path / "a.fits")[1]
    assert (found.start, found.duration_s) == (scans[1].start, 0.05)
    rows = fits.getdata(tmp_path / "a.fits", "PHASE-CAL")
    rows = rows[(rows["ANTENNA_NO"] == 1) & (rows["SOURCE_ID"] == 1)]
    assert 86400 * rows["TIME"] - scans[0].start.seconds == pytest.approx([15, 45])
    assert 86400 * rows["TIME_INTERVAL"] == pytest.approx([30, 30])


def test_one_integration_on_another_source_ends_a_scan(fits_file, tmp_path):
    with fits.open(fits_file, memmap=False) as hdus:
        del hdus[0].header["HISTORY"]
        hdus["UV_DATA"].data = rows = hdus["UV_DATA"].data[hdus["UV_DATA"].data["SOURCE"] == 1]
        rows["SOURCE"][rows["TIME"] == np.unique(rows["TIME"])[2]] = 2
        hdus.writeto(tmp_path / "a.fits")
    assert len(read_visibilities(tmp_path / "a.fits")) == 3
