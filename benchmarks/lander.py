"""Ten stations' recordings of the Chang'E-3 lander, in the eight bands of the other workloads."""

from benchmarks.workload import EDGES_MHZ, TONES_MHZ
from correlator import simulate_recordings

STATIONS = ("Bd", "Ny", "On", "Wz", "Mc", "Ys", "Zc", "Sv", "Ur", "Km")


def _job(station_keys, source_keys):
    stations = "".join(f"  {name}: {{{station_keys.format(name=name.upper())}}}\n" for name in STATIONS)
    return f"""stations:
{stations}sources:
  CE3:
    moon: {{latitude: 44.1214 deg, longitude: 340.4884 deg, height: -2640 m}}
    {source_keys}
bands: {{edges: [{", ".join(f"{edge} MHz" for edge in EDGES_MHZ)}], width: 4 MHz}}
scans:
  - {{source: CE3, start: 2016-01-20T17:10:30, duration: 20 s}}
nChan: 128
tInt: 1 s
"""


def write_lander_jobs(folder):
    """One job that only correlates them, and one that also extracts five tone streams and the phase cal."""
    tones = f"tones: [{TONES_MHZ.replace(',', ' MHz, ')} MHz]"
    files = "files: lander.sim/{name}.*.vdif"
    texts = {
        "lander": _job("phase_cal: 1 MHz", tones) + "simulate: {layout: channels, sources: {CE3: {level: 42}}}\n",
        "plain": _job(files, "search: 0 Hz"),
        "full": _job(files + ", phase_cal: 1 MHz", tones),
    }
    for name, text in texts.items():
        (folder / f"{name}.yaml").write_text(text)
    simulate_recordings(folder / "lander.yaml")
    return folder / "plain.yaml", folder / "full.yaml"
