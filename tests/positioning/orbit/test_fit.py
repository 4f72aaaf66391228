import json
from dataclasses import replace

import numpy as np
import pytest

from delaymodel import Epoch, read_oem
from delaymodel.formats.oem import read_states
from fringefit.observables.table import write_delays
from fringefit.observables.tdm import write_tdm
from positioning import determine_orbit
from positioning.inputs.rows import to_delays, to_ranges
from positioning.orbit.job import OrbitJob
from positioning.orbit.state import OrbitState, tdb_of
from positioning.report.orbit import orbit_record
from positioning.simulate.orbit import Simulation
from tests.positioning.orbit.jobs import EXAMPLES, ORBIT, RANGES, VLBI, scan, simulated, write_state

LABEL = "2010-10-23T14:10:00"
BURN = "manoeuvres: {start: 2010-10-23T15:01:00, duration: 20 s, delta_v: [0, 3, 0]}\n"
SPACE = """
spacecraft: CE1
orbit: {epoch: 2010-10-23T14:10, centre: earth, periapsis: 600 km, apoapsis: 4e5 km, inclination: 31, anomaly: 170}
"""
SOURCES = "[0552+398, 0059+581, 0420-014, 1803+784, 2145+067]"


def total(record, measure):
    return record["means"][measure]["total_m"]


def observe(folder, change=lambda rows: rows, **job):
    """Write a simulation's observations as a delay table and a TDM, and return its truth."""
    job = OrbitJob(simulated(folder, **job))
    simulation = Simulation(job, [case := job.case()])
    rows = change(simulation.draw(case, np.random.default_rng(1)))
    write_delays(to_delays(rows, job.network.of_quasars(rows)), folder / "delays.csv")
    if ranges := to_ranges(rows):
        write_tdm([], folder / "ranges.tdm", ranges=ranges)
    return simulation


def measured(folder, simulation, error, more=""):
    """A job for those files, whose a priori orbit is one state with this error."""
    state = OrbitState.on_path(simulation.truth, simulation.forces.ephemeris, tdb_of(Epoch.parse(LABEL), 300))
    write_state(folder / "start.oem", "2010-10-23T14:15:00", state.vector + error, state.centre.upper(), "UTC")
    files = [path.name for path in folder.iterdir() if path.suffix in (".csv", ".tdm")]
    text = f"spacecraft: {simulation.truth.name}\norbit: start.oem\nobservations: {files}\n{more}"
    (path := folder / "measured.yaml").write_text(text)
    return path


def miss(oem, simulation, minutes):
    tdb, ephemeris = tdb_of(Epoch.parse(LABEL), 60.0 * minutes), simulation.forces.ephemeris
    return np.linalg.norm(
        read_oem(oem).state(ephemeris, tdb)[0] - simulation.truth.state(ephemeris, tdb)[0], axis=1
    )


def test_flawless_observations_give_back_the_orbit_the_biases_and_the_radiation_coefficient(tmp_path):
    scans = (
        scan("range: 0.01 m, range_rate: 1e-3 m/s", "[Km, Ur]", duration="4 h"),
        scan("delay: 2 ps", duration="4 h"),
    )
    truth = (
        "noise: 0, forces: {radiation: 1.7}, range_biases: {Km: 4 m}, first_guess: {position: 5 km, velocity: 3}"
    )
    job = simulated(tmp_path, scans, "estimate: {radiation: 10, range_bias: 100 m}", truth)
    record = orbit_record(determine_orbit(job))
    found = {name: parameter["value"] for name, parameter in record["arcs"][0]["parameters"].items()}
    assert found == pytest.approx({"radiation": 1.7, "range bias: KUNMING": 4, "range bias: URUMQI": 0}, abs=2e-3)
    assert total(record, "true error") < 0.005


def test_files_give_an_oem_that_is_split_at_an_unknown_manoeuvre(run, tmp_path):
    def spoil(rows):
        delays, value = np.flatnonzero(rows.kind == "delay"), rows.value.copy()
        value[delays[[3, 20]]] += [26e-9, 9e-9]
        return replace(rows, value=value, ambiguity=np.where(rows.kind == "delay", 26e-9, np.nan))

    simulation = observe(tmp_path, spoil, more=BURN)
    job = measured(tmp_path, simulation, [200, 0, 0, 0, 0.1, 0], BURN.replace(", delta_v: [0, 3, 0]", ""))
    assert run("orbit", job, "--plot", tmp_path / "residuals.png").status == 0

    record = json.loads((tmp_path / "measured.json").read_text())
    assert [arc["rejected"] for arc in record["arcs"]] == [{"outlier": 1}, {}]
    assert len(read_states(tmp_path / "measured.oem")) == 2
    errors = miss(tmp_path / "measured.oem", simulation, np.r_[5:51, 52:94])
    assert np.sqrt(np.mean(errors**2)) < 3 * total(record, "formal error") < 15
    assert (tmp_path / "residuals.png").read_bytes().startswith(b"\x89PNG")


def test_quasars_take_the_clocks_out_of_the_delays(run, tmp_path):
    quasar = scan("delay: 0.1 ns, rate: 0.1 ps/s", start="14:12:30", source="0235+164")
    cases = "cases: {differenced: {}, plain: {delta_dor: false}}"
    job = simulated(tmp_path, (RANGES, VLBI, quasar), "", "clocks: {offset: 200 ns, rate: 1e-12}", cases)
    assert run("orbit", job).status == 0
    differenced, plain = json.loads((tmp_path / "job.json").read_text())["cases"].values()
    assert total(differenced, "true error") < 3 * total(differenced, "formal error") < 10
    scatter = [case["arcs"][0]["statistics"]["wrms"]["delay"] for case in (differenced, plain)]
    assert scatter[0] == pytest.approx(0.2e-9, rel=0.25, abs=0)
    assert scatter[1] > 20e-9
    assert not differenced["arcs"][0]["rejected"]  # the quasar before the first scan serves it


def test_overlap_and_prediction_differences_lie_within_the_arcs_true_errors(tmp_path):
    job = simulated(tmp_path, fit="arcs: {length: 54 min, overlap: 20 min}, predict: 20 min")
    orbit = determine_orbit(job)
    rows = {row["measure"]: row for row in orbit_record(orbit)["differences"]}
    assert (rows["overlap"]["start"][11:16], rows["overlap"]["stop"][11:16]) == ("14:49", "15:09")
    assert (rows["prediction"]["start"][11:16], rows["prediction"]["stop"][11:16]) == ("15:09", "15:29")
    tdb = tdb_of(Epoch.parse("2010-10-23T14:49:00"), np.linspace(0, 1200, 200))
    first, second = (arc.path.vectors(tdb)[:, :3] for arc in orbit.arcs)
    radial = np.linalg.norm(first, axis=1) - np.linalg.norm(second, axis=1)
    assert rows["overlap"]["radial_m"] == pytest.approx(np.sqrt(np.mean(radial**2)), rel=0.01)
    assert rows["overlap"]["total_m"] == pytest.approx(np.linalg.norm(first - second) / np.sqrt(200), rel=0.01)


def test_a_fit_that_cannot_work_says_so_and_writes_nothing(run, tmp_path):
    simulation = observe(tmp_path, scans=(scan("range: 1 m, delay: 1 ns", duration="25 min"),))
    state = OrbitState.on_path(simulation.truth, simulation.forces.ephemeris, tdb_of(Epoch.parse(LABEL), 300))
    falling = measured(tmp_path, simulation, np.r_[0, 0, 0, -0.5 * state.vector[3:]])
    assert "the orbit hits the Moon" in run("orbit", falling).refusal()
    opposite = measured(tmp_path, simulation, -2 * state.vector)
    assert "the fit d" in run("orbit", opposite).refusal()  # diverges, or does not converge
    assert not list(tmp_path.glob("measured.[oj]*"))


def test_a_quarter_hour_of_range_alone_gives_no_orbit(run, tmp_path):
    job = simulated(tmp_path, [scan("range: 3 m", "Km", duration="15 min", every="1 min")])
    assert any(words in run("orbit", job).refusal() for words in ("cannot determine", "the fit d"))


def test_space_vlbi_finds_the_probe_and_says_what_it_cannot_tell_apart(tmp_path):
    scans = [scan("delay: 50 ps", "[Sh, CE1, Km, Ur, WETTZELL]", duration="10 min", every="10 s", source=SOURCES)]
    simulation = observe(tmp_path, scans=scans, orbit=SPACE, simulate="clocks: {offset: 0.1 us}")
    priors = "fit: {estimate: {pole: 1 mas, ut1: 1 ms, nutation: 1 mas, clock: 1 us}}"
    orbit = determine_orbit(measured(tmp_path, simulation, [500, -300, 200, 0.1, 0, 0], priors))
    record = orbit_record(replace(orbit, truth=simulation.truth))
    assert total(record, "true error") < 3 * total(record, "formal error") < 0.1
    assert record["arcs"][0]["not_estimable"] == ["pole x", "pole y", "nutation dX", "nutation dY"]


def test_space_vlbi_recovers_errors_of_the_earths_orientation(tmp_path):
    scans = [scan("delay: 50 ps", "[CE1, Sh, Ur, WETTZELL]", duration="6 h", every="10 min", source=SOURCES)]
    sizes = "pole: 100 mas, ut1: 10 ms, nutation: 100 mas"
    job = simulated(tmp_path, scans, f"estimate: {{{sizes}}}", f"eop: {{{sizes}}}", orbit=SPACE)
    (arc,) = orbit_record(determine_orbit(job))["arcs"]
    assert arc["statistics"]["wrms"]["delay"] == pytest.approx(50e-12, rel=0.3, abs=0)  # 100 mas would be 10 ns
    assert arc["not_estimable"] == []


def test_one_source_is_too_few_for_space_vlbi(run, tmp_path):
    scans = [scan("delay: 50 ps", "[CE1, Sh, Ur]", duration="30 min", source="0059+581")]
    assert "one source is too few" in run("orbit", simulated(tmp_path, scans, orbit=SPACE)).refusal()
    with_priors = run("orbit", simulated(tmp_path, scans, "estimate: {position: 1 km, velocity: 1}", orbit=SPACE))
    assert "one source is too few" in with_priors.err
    assert "Not estimable without priors: x, y, z" in with_priors.out


@pytest.mark.parametrize(
    ("job", "message"),
    [
        ({"orbit": ORBIT.replace("apoapsis: 100", "apoapsis: 50")}, "line 3: orbit: the periapsis is higher"),
        ({"orbit": ORBIT.replace("centre: moon, ", "")}, "line 3: orbit: expected oem; or"),
        ({"orbit": ORBIT.replace("CE2", "Km")}, "line 2: 'Km' is also the name of a station"),
        ({"orbit": ORBIT.replace("0.012", "0"), "fit": "estimate: {radiation: 1}"}, "without 'area_to_mass'"),
        ({"fit": "arcs: {length: 1 h, overlap: 1 h}"}, "overlap by at most"),
        ({"fit": "use: range-rate"}, "no observation of CE2 is left"),
        ({"more": "observations: delays.csv"}, "either 'observations' or 'simulate'"),
        ({"scans": [scan("delay: 1 ns", "[Km, Xx]")]}, "unknown station 'Xx'"),
        ({"scans": [scan("delay: 1 ns", "Km")]}, "two or more stations"),
        ({"scans": [scan("delay: 1 ns", "[KOKEE, WESTFORD]", duration="5 min")]}, "no station sees"),
    ],
)
def test_a_bad_job_is_refused(run, tmp_path, job, message):
    assert message in run("orbit", simulated(tmp_path, **job)).refusal()


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.yaml")), ids=lambda path: path.stem)
def test_every_example_loads_from_a_lone_clone(path):
    job = OrbitJob(path)
    assert all(job.case(name).scans for name in job.file.cases or [None])
