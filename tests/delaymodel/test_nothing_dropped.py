"""What would change a result is used or named: in job files, options, maps, loading files and frame kernels."""

import re

import numpy as np
import pytest

from correlator import load_job
from delaymodel import SpiceEphemeris, fit_polynomials, load_schedule, read_blq, read_im, read_ionex, write_im
from delaymodel.bodies.ephemeris import mean_earth_matrix
from tests.correlator.job.samples import YAML
from tests.delaymodel.scenes import BLQ, JOB, calc_text, ionex_text
from vlbicore import InputError

ZERO = np.zeros(1)
FRAMES = """KPL/FK
FRAME_MOON_ME = 1 is only a remark here.
\\begindata
  FRAME_MOON_PA_DE440 = 31008
  FRAME_31008_CLASS = 2
  FRAME_31008_CLASS_ID = 31008
  FRAME_MOON_ME = 31009
  FRAME_31009_NAME = 'MOON_ME'
  FRAME_31009_CLASS = 4
  FRAME_31009_CLASS_ID = 31009
  FRAME_31009_CENTER = 301
  TKFRAME_31009_UNITS = 'ARCSECONDS'
  TKFRAME_31009_SPEC = 'ANGLES'
  TKFRAME_31009_AXES = ( 3, 2, 1 )
  TKFRAME_31009_RELATIVE = 'MOON_PA_DE440'
  TKFRAME_31009_ANGLES = ( 67.8526
                           7.86944D1 )
  TKFRAME_31009_ANGLES += 0.2785
\\begintext
"""


@pytest.fixture
def pck(tmp_path):
    """Writes a lunar PCK with this frame, in which the Moon stands still."""
    spice = pytest.importorskip("spiceypy")

    def write(frame):
        handle = spice.pckopn(str(path := tmp_path / f"{frame}.bpc"), "moon", 0)
        spice.pckw02(handle, frame, "J2000", 0.0, 1e9, "moon", 1e9, 1, 1, [0.1, 0, 0.4, 0, 1, 0], 0.0)
        spice.pckcls(handle)
        return path

    return write


def test_a_frame_kernel_is_read_in_any_order_and_unit(pck, save):
    expected, kernel = mean_earth_matrix(-67.8526, -78.6944, -0.2785), pck(31008)
    assert SpiceEphemeris(kernel, save("a.tf", FRAMES)).to_mean_earth == pytest.approx(expected, abs=1e-15)
    for unit, arcseconds in (("ARCMINUTES", 60), ("DEGREES", 3600)):
        other = save("b.tf", f"\\begindata\nTKFRAME_31009_UNITS='{unit}' TKFRAME_31009_ANGLES=(1 2 3)")
        turned = SpiceEphemeris(kernel, save("a.tf", FRAMES), other).to_mean_earth
        assert turned == pytest.approx(mean_earth_matrix(*-arcseconds * np.array([1, 2, 3])), abs=1e-15)


@pytest.mark.parametrize(("held", "named"), [([31006], 31008), ([31008], 31006), ([31006, 31008], 31008)])
def test_a_pck_and_a_frame_kernel_of_different_ephemerides_are_refused(pck, save, held, named):
    with pytest.raises(InputError, match=rf"a\.tf, line 15: .*\(frame {named}\), but the lunar PCK holds frame"):
        SpiceEphemeris(*map(pck, held), save("a.tf", FRAMES.replace("31008", str(named))))


def test_a_kernel_that_gives_nothing_is_named(pck, save, caplog):
    SpiceEphemeris(
        pck(31008), pck(3000), save("a.tf", FRAMES), save("b.tf", "\\begindata\nOBJECT_MOON_FRAME = 'X'")
    )
    assert "3000.bpc: holds neither planets nor" in caplog.text
    assert "b.tf: is not used" in caplog.text


def test_each_day_has_its_own_map_for_their_common_midnight(save):
    maps = read_ionex(save("a.16i", ionex_text()), save("b.16i", ionex_text(lambda *_: 26, day=21)))
    assert maps.vertical(ZERO, ZERO, 57408 + np.array([-8e-4, 0, 8e-4])) == pytest.approx([20, 26, 26])


def test_a_regional_map_serves_up_to_its_edges_and_says_where_they_are(save):
    text = re.sub(r"(?m)^(  200){13}$", "  200" * 3, ionex_text().replace("-180.0 180.0", " -20.0  40.0"))
    maps = read_ionex(save("a.16i", text))
    assert maps.vertical(ZERO + 50, np.array([-20, 30, 40]), ZERO + 57407.54) == pytest.approx([20] * 3)
    with pytest.raises(InputError, match=r"at 50\.0° N, 60\.0° E .* -20 to 40° E"):
        maps.vertical(ZERO + 50, ZERO + 60, ZERO + 57407.54)


@pytest.mark.parametrize(
    "other", [ionex_text(lambda *_: 26), ionex_text(day=21).replace("450.0", "350.0")], ids=["day", "height"]
)
def test_maps_of_the_same_day_or_at_another_height_are_refused(save, other):
    with pytest.raises(InputError, match=r"b\.16i: does not follow .*a\.16i"):
        read_ionex(save("a.16i", ionex_text()), save("b.16i", other))


def test_maps_beyond_the_headers_count_are_read_and_an_unknown_label_is_named(save, caplog):
    text = ionex_text().replace("     3  ", "     2  ", 1).replace("EXPONENT", "EXPONNT")
    maps = read_ionex(save("a.16i", text))
    assert (len(maps.mjd), maps.tec_tecu.max()) == (3, 20)  # without an exponent, values are tenths
    assert re.search("line 7: .*EXPONNT", caplog.text)


def test_a_blq_file_with_other_columns_is_refused_and_a_name_without_rows_is_named(save, caplog):
    with pytest.raises(InputError, match="line 1: the columns are 'S2 M2"):
        read_blq(save("a.blq", "$$ COLUMN ORDER: S2 M2 N2 K2 K1 O1 P1 Q1 MF MM SSA\n" + BLQ))
    read_blq(save("a.blq", "  KASHI\n" + BLQ))
    assert "line 1: 'KASHI' has no rows" in caplog.text


def test_a_blq_file_for_none_of_the_stations_is_named(command, save):
    assert (
        "a.blq: none of its records is used"
        in command("delaymodel", save("job.yaml", JOB), "--blq", save("a.blq", BLQ)).err
    )


@pytest.mark.parametrize("line", ["SCAN 1 DUR (S): 60", "TELESCOPE 0 X (m): 3370000", "SOURCE 0 PARALAX: 1"])
def test_a_calc_line_that_is_not_used_is_named(save, caplog, line):
    load_schedule(save("a.calc", calc_text() + "OBSCODE: X\nNUM SCANS: 1\n"))
    assert not caplog.text
    load_schedule(save("a.calc", calc_text() + line))
    assert f"'{line.partition(':')[0]}' (line {len(calc_text().splitlines()) + 1})" in caplog.text


def test_an_im_line_that_is_not_used_is_named(save, tmp_path, caplog):
    write_im(fit_polynomials(load_schedule(save("job.yaml", JOB))), tmp_path / "a.im")
    read_im(tmp_path / "a.im")
    assert not caplog.text
    read_im(save("b.im", (tmp_path / "a.im").read_text().replace("NUM POLY:    2", "NUM POLY:    1")))
    assert "'SCAN 0 POLY 1 MJD' (line" in caplog.text


def test_a_job_that_only_names_stations_and_sources_loads_but_has_no_polynomials(command, save):
    job = save("job.yaml", JOB.partition("scans:")[0])
    schedule = load_schedule(job)
    assert [own.name for own in (*schedule.stations, *schedule.sources, *schedule.scans)] == ["BD", "ON", "CE3"]
    for arguments in [job], ["terms", job]:
        assert "'scans' is missing" in command("delaymodel", *arguments).refusal()


def test_a_site_too_far_to_lend_its_mount_and_maps_that_correlation_ignores_are_named(save, caplog):
    save("a.16i", ionex_text())
    moved = "Bd: {site: Ny, position: [-838201.2, 3865751.6, 4987670.9], "
    load_job(save("job.yaml", YAML.replace("Bd: {", moved) + "model: {ionex: a.16i}"))
    assert "from NYALES20, so 'site' gives it no mount" in caplog.text
    assert "'ionex' is not applied in correlation" in caplog.text


@pytest.mark.parametrize(
    ("old", "new"), [("{source:", '{name: "a\\nb", source:'), ("  CE3:", '  "a\\nb":'), ("  Bd:", '  "a\\rb":')]
)
def test_a_newline_in_a_name_is_refused(command, save, old, new):
    refusal = command("delaymodel", save("job.yaml", JOB.replace(old, new))).refusal()
    assert re.search(r"job\.yaml, line \d+: .*'a\\[nr]b'; expected one without a newline", refusal)
