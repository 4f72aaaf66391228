"""Small jobs and OEMs for the tests."""

from pathlib import Path

EXAMPLES = Path(__file__).parents[3] / "data" / "orbit"

ORBIT = """
spacecraft: CE2
orbit: {epoch: 2010-10-23T14:10:00, centre: moon, periapsis: 100 km, apoapsis: 100 km, inclination: 90, node: 90}
forces: {area_to_mass: 0.012}
"""


def scan(measure, stations="[Sh, Bj, Km, Ur]", start="14:15:00", duration="90 min", every="5 min", source="CE2"):
    timing = f"start: 2010-10-23T{start}, duration: {duration}, every: {every}"
    return f"{{stations: {stations}, source: {source}, {timing}, measure: {{{measure}}}}}"


RANGES = scan("range: 1 m", "[Km, Ur]", every="2 min")
VLBI = scan("delay: 0.2 ns, rate: 0.3 ps/s")


def simulated(folder, scans=(RANGES, VLBI), fit="", simulate="", more="", orbit=ORBIT):
    path = folder / "job.yaml"
    path.write_text(f"{orbit}{more}\nfit: {{{fit}}}\nsimulate: {{scans: [{', '.join(scans)}], {simulate}}}\n")
    return path


def write_state(path, label, state_m, centre="MOON", scale="TDB"):
    path.write_text(
        "CCSDS_OEM_VERS = 2.0\nCREATION_DATE = 2020-01-01T00:00:00\nORIGINATOR = TEST\nMETA_START\n"
        f"OBJECT_NAME = CE2\nOBJECT_ID = 2010-050A\nCENTER_NAME = {centre}\nREF_FRAME = ICRF\n"
        f"TIME_SYSTEM = {scale}\nSTART_TIME = {label}\nSTOP_TIME = {label}\nMETA_STOP\n"
        f"{label} {' '.join(f'{value / 1000:.12f}' for value in state_m)}\n"
    )
    return path
