"""Small job files of every kind. Badary, Onsala and Wettzell see 0507+179 at 17 h on 20 January 2016."""

from correlator.job.load import load_job

POSITIONS = {
    "Bd": (-838201.1504, 3865751.5706, 4987670.8836),
    "On": (3370605.7578, 711917.7638, 5349830.9300),
    "Wz": (4075539.5821, 931735.5889, 4801629.5564),
    "Ny": (1202462.4, 252734.5, 6237766.2),
}
EOP = (  # the IERS's: MJD, x, y and UT1 - UTC
    (57405, 0.023219, 0.281336, 0.0483679),
    (57406, 0.021247, 0.283199, 0.0464962),
    (57407, 0.018963, 0.285013, 0.0447527),
    (57408, 0.016457, 0.286493, 0.0431199),
    (57409, 0.013832, 0.287772, 0.0415603),
)
V2D_EOP = "".join(f"EOP {d} {{ xPole={x} yPole={y} tai_utc=36 ut1_utc={u} }}\n" for d, x, y, u in EOP)
VDIF = "$TRACKS; def T; track_frame_format = VDIF; enddef;"


def channels(width, *edges, sideband="U", hands="R"):
    """Edges and widths are in MHz."""
    return [(edge, width, sideband, hand) for edge in edges for hand in hands]


def scan(name="No0001", start="2016y020d17h20m10s", source="0507+179", mode="X", **stations):
    """Each station has its first and last second."""
    spans = stations or dict.fromkeys(("Bd", "On", "Wz"), (0, 10))
    lines = [f"  station = {own} : {a} sec : {b} sec : 0 ft : 1A : &n : 1;" for own, (a, b) in spans.items()]
    head = [f"scan {name};", f"  start = {start};", f"  mode = {mode};", f"  source = {source};"]
    return "\n".join([*head, *lines, "endscan;"])


def vex(scans=None, recorded=None, recording=VDIF, more="", **own):
    """`recorded` are the channels of all stations but those that have their own. `recording` defines T."""
    lines = ["VEX_rev = 1.5;", "* made up for a test", "$GLOBAL; ref $EXPER = test;"]
    lines += ["$EXPER; def test; exper_name = test; enddef;", "$MODE;", "def X;"]
    lines += [f"  ref $FREQ = F{name}:{name};" for name in POSITIONS]
    lines += ["  ref $IF = I;", "  ref $BBC = B;", f"  ref {recording.partition(';')[0]} = T;", "enddef;"]
    for name, (x, y, z) in POSITIONS.items():
        listed = own.get(name) or recorded or channels(4, 8400, 8420)
        lines += [f"$STATION; def {name}; ref $SITE = S{name}; ref $ANTENNA = DISH; enddef;"]
        lines += [f"$SITE; def S{name};", f"  site_position = {x} m : {y} m : {z} m;", "enddef;"]
        lines += [f"$FREQ; def F{name};", f"  sample_rate = {2 * listed[0][1]} Ms/sec;"]
        for i, (edge, width, sideband, hand) in enumerate(listed, 1):
            lines += [f"  chan_def = &X : {edge} MHz : {sideband} : {width} MHz : &CH{i:02} : &BBC{hand} : &Cal;"]
        lines += ["enddef;"]
    lines += ["$ANTENNA; def DISH; axis_type = az : el; axis_offset = 0.0 m; enddef;"]
    lines += ["$BBC; def B; BBC_assign = &BBCR : 1 : &IF_R; BBC_assign = &BBCL : 2 : &IF_L; enddef;"]
    lines += ["$IF; def I; if_def = &IF_R : A : R : 8080 MHz : U; if_def = &IF_L : B : L : 8080 MHz : U; enddef;"]
    lines += ["$SOURCE;", "def 0507+179;", "  ra = 05h10m02.369129s;", "  dec = 18d00'41.58156\";"]
    lines += ["  ref_coord_frame = J2000;", "enddef;", "def CE3; ra = 04h30m00s; dec = 17d00'00\"; enddef;"]
    return "\n".join([*lines, recording, more, "$SCHED;", *(scans or [scan()]), ""])


def write_v2d(folder, settings="", schedule=None, eop=V2D_EOP):
    (folder / "test.vex").write_text(schedule or vex(), encoding="utf-8")
    (folder / "test.v2d").write_text(f"vex = test.vex\n{settings}\n{eop}", encoding="utf-8")
    return folder / "test.v2d"


def load_v2d(folder, settings="", schedule=None, **keywords):
    return load_job(write_v2d(folder, settings, schedule), **keywords)


def edited(text, old, new):
    assert old in text
    return text.replace(old, new)


def in_mhz(job_scan):
    return [(band.lower_hz / 1e6, band.width_hz / 1e6) for band in job_scan.bands]


def summary(job):
    """All that a job tells the engine, in a form that can be compared."""
    return [
        [
            (s.name.upper(), s.source.upper(), s.start, s.duration_s, s.t_int_s, s.bands, s.cross_hands),
            [(r.name, r.streams, r.window_s, s.delay(r)([0, s.duration_s]).tolist()) for r in s.receivers],
        ]
        for s in job.scans
    ]


YAML = """\
stations:
  Bd: {files: bd.vdif}
  On:
    files: on.vdif
    clock: {offset: 1.2 us, rate: 3e-14}
sources:
  0507+179: {ra: 05h10m02.3691s, dec: +18d00m41.582s}
bands: {edges: [8400 MHz, 8420 MHz], width: 4 MHz}
scans:
  - {source: 0507+179, start: 2016-01-20T17:20:10, duration: 10 s}
nChan: 64
tInt: 0.5 s
"""


def _keyed(lines):
    return "".join(f"{key + ':':<20}{value}\n" for key, value in lines)


def _datastream(index):
    lines = [("TELESCOPE INDEX", index), ("DATA FORMAT", "INTERLACEDVDIF/0:1"), ("QUANTISATION BITS", 2)]
    lines += [("DATA FRAME SIZE", 5032), ("DATA SAMPLING", "REAL"), ("DATA SOURCE", "FILE")]
    lines += [("PHASE CAL INT (MHZ)", 1), ("NUM RECORDED FREQS", 2)]
    for i in range(2):
        lines += [(f"REC FREQ INDEX {i}", i), (f"CLK OFFSET {i} (us)", "0.0"), (f"FREQ OFFSET {i} (Hz)", "0.0")]
        lines += [(f"NUM REC POLS {i}", 1), (f"REC BAND {i} POL", "R"), (f"REC BAND {i} INDEX", i)]
    return [*lines, ("NUM ZOOM FREQS", 0)]


def input_text():
    lines = [("CALC FILENAME", "/elsewhere/test_1.calc"), ("EXECUTE TIME (SEC)", 10), ("START MJD", 57407)]
    lines += [("START SECONDS", 62410), ("ACTIVE DATASTREAMS", 2), ("ACTIVE BASELINES", 1)]
    lines += [
        ("NUM CONFIGURATIONS", 1),
        ("CONFIG NAME", "X"),
        ("INT TIME (SEC)", 0.5),
        ("PULSAR BINNING", "FALSE"),
    ]
    lines += [("DATASTREAM 0 INDEX", 0), ("DATASTREAM 1 INDEX", 1), ("BASELINE 0 INDEX", 0)]
    lines += [("NUM RULES", 1), ("RULE 0 CONFIG NAME", "X"), ("FREQ ENTRIES", 3)]
    for i, edge in enumerate((8400, 8424, 0.999)):
        lines += [(f"FREQ (MHZ) {i}", edge), (f"BW (MHZ) {i}", 4), (f"SIDEBAND {i}", "ULU"[i])]
        lines += [(f"NUM CHANNELS {i}", 64), (f"CHANS TO AVG {i}", 2), (f"OVERSAMPLE FAC. {i}", 1)]
    lines += [("TELESCOPE ENTRIES", 2)]
    for i, name in enumerate(("BD", "ON")):
        lines += [(f"TELESCOPE NAME {i}", name), (f"CLOCK REF MJD {i}", 57407.5), (f"CLOCK POLY ORDER {i}", 1)]
        lines += [(f"CLOCK COEFF {i}/0", 2.5 * i), (f"CLOCK COEFF {i}/1", 1e-6 * i)]
    lines += [("DATASTREAM ENTRIES", 2), *_datastream(0), *_datastream(1), ("BASELINE ENTRIES", 1)]
    lines += [("D/STREAM A INDEX 0", 0), ("D/STREAM B INDEX 0", 1)]
    lines += [(f"D/STREAM {side} BAND 0", band) for band in range(2) for side in "AB"]
    lines += [("D/STREAM 0 FILES", 1), ("FILE 0/0", "bd.vdif"), ("D/STREAM 1 FILES", 1), ("FILE 1/0", "on.vdif")]
    return _keyed(lines)


_START = list(
    zip(
        [f"START {unit}" for unit in ("YEAR", "MONTH", "DAY", "HOUR", "MINUTE", "SECOND")],
        (2016, 1, 20, 17, 20, 10),
        strict=True,
    )
)


def calc_text():
    lines = [*_START, ("NUM TELESCOPES", 2)]
    for i, name in enumerate(("Bd", "On")):
        lines += [(f"TELESCOPE {i} NAME", name.upper()), (f"TELESCOPE {i} MOUNT", "AZEL")]
        values = zip(("OFFSET", "X", "Y", "Z"), (0, *POSITIONS[name]), strict=True)
        lines += [(f"TELESCOPE {i} {key} (m)", value) for key, value in values]
    lines += [
        ("NUM SOURCES", 1),
        ("SOURCE 0 NAME", "0507+179"),
        ("SOURCE 0 RA", 1.3528024),
        ("SOURCE 0 DEC", 0.31436),
    ]
    lines += [("NUM SCANS", 1), ("SCAN 0 IDENTIFIER", "No0001"), ("SCAN 0 START (S)", 0), ("SCAN 0 DUR (S)", 10)]
    lines += [("SCAN 0 POINTING SRC", 0), ("SCAN 0 NUM PHS CTRS", 1), ("SCAN 0 PHS CTR 0", 0), ("NUM EOPS", 5)]
    for i, (day, x, y, ut1) in enumerate(EOP):
        lines += [(f"EOP {i} TIME (mjd)", day), (f"EOP {i} TAI_UTC (sec)", 36), (f"EOP {i} UT1_UTC (sec)", ut1)]
        lines += [(f"EOP {i} XPOLE (arcsec)", x), (f"EOP {i} YPOLE (arcsec)", y)]
    return _keyed([*lines, ("NUM SPACECRAFT", 0), ("IM FILENAME", "test_1.im")])


def im_text():
    """Made-up delays: 1000 and 2000 us at 17:20, rising by 0.5 us a second."""
    lines = [*_START, ("POLYNOMIAL ORDER", 1), ("INTERVAL (SECS)", 120), ("NUM TELESCOPES", 2)]
    lines += [("TELESCOPE 0 NAME", "BD"), ("TELESCOPE 1 NAME", "ON"), ("NUM SCANS", 1)]
    lines += [
        ("SCAN 0 POINTING SRC", "0507+179"),
        ("SCAN 0 NUM PHS CTRS", 1),
        ("SCAN 0 PHS CTR 0 SRC", "0507+179"),
    ]
    lines += [("SCAN 0 NUM POLY", 1), ("SCAN 0 POLY 0 MJD", 57407), ("SCAN 0 POLY 0 SEC", 62400)]
    for source in range(2):
        for station in range(2):
            keys = [f"SRC {source} ANT {station} {key}" for key in ("DELAY (us)", "U (m)", "V (m)", "W (m)")]
            lines += [(key, f"{1000.0 * (station + 1)} 0.5") for key in keys]
    return _keyed(lines)


def write_input(folder, **texts):
    """The keywords `input`, `calc`, `im` and `flag` replace or add those files."""
    for suffix, text in ({"input": input_text(), "calc": calc_text(), "im": im_text()} | texts).items():
        (folder / f"test_1.{suffix}").write_text(text, encoding="utf-8")
    return folder / "test_1.input"
