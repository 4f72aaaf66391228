"""Small Mark4 filesets, packed field by field from the record layouts of HOPS, with a known signal."""

import struct

import numpy as np

DELAY_S, AMPLITUDE = 60e-9, 0.02  # of the signal, later at station B
TONE_DELAYS_S = {"A": 35e-9, "B": -80e-9}
MODELS = {"A": (-0.0121, 4e-7), "B": (-0.0043, -7e-7)}  # fourfit's sign, from 12:00:00 in pieces of 60 s
START_S, PERIODS, WIDTH_HZ = 58, 4, 4e6
CHANNELS = {"X00LR": (8212.99e6, "L"), "X00UR": (8212.99e6, "U"), "S00UR": (2230.99e6, "U")}
_DAY = 366  # of 2016

_ROOT = """$OVEX_REV;
rev = 1.5;
$GLOBAL; ref $EXPER = e;
$EXPER; def e; target_correlator = {correlator}; enddef;
$MODE; def m; ref $FREQ = f:Aa:Bb; ref $BBC = b; ref $IF = i; ref $TRACKS = t; enddef;
$STATION;
def Aa; ref $SITE = a; ref $CLOCK = Aa; enddef;
def Bb; ref $SITE = b; enddef;  * no clock
$SITE;
def a; site_ID = Aa; mk4_site_ID = A; enddef;
def b; site_ID = Bb; mk4_site_ID = B; enddef;
$SOURCE; def s; source_name = 3C84; enddef;
$SCHED;
scan one;
  start = 2016y366d12h00m58s; mode = m; source = s;
  station = Aa : 0 sec : 4 sec : 0 ft : 1A : &n : 1;
  station = Bb : 0 sec : 4 sec : 0 ft : 1A : &n : 1;
  fourfit_reftime = 2016y366d12h01m01s;
endscan;
$FREQ; def f;
{channels}
  sample_rate = 8.0 Ms/sec;
enddef;
$BBC; def b; BBC_assign = &B1 : 01 : &I1; enddef;
$IF; def i; if_def = &I1 : 2N : R : 10000.0 MHz : U : 1 MHz : 0 Hz; enddef;
$TRACKS; def t; bits/sample = {bits}; enddef;
$CLOCK; def Aa; clock_early = 2016y366d00h00m : 2.5 usec : 2016y366d12h00m00s : 1e-12; enddef;
$EVEX_REV; rev = 1.0;
$EVEX; def x; AP_length = 1.0 sec; speedup_factor = 1.0; enddef;
$CORR_INIT; def c; bocf_period = 16000000; enddef;
"""


def write_scan(folder, hardware=False, code="0ABCDE"):
    """Return the root file."""
    folder.mkdir(parents=True, exist_ok=True)
    channels = "\n".join(
        f"  chan_def = {name} : : {lo / 1e6} MHz : {side} : 4.0 MHz : &Ch : &B1;"
        for name, (lo, side) in CHANNELS.items()
    )
    root = folder / f"3C84.{code}"
    correlator, bits = ("Haystack", 1) if hardware else ("difx", 2)
    root.write_text(_ROOT.format(correlator=correlator, channels=channels, bits=bits))
    (folder / f"AB..{code}").write_bytes(_baseline(hardware))
    for station in "AB":
        (folder / f"{station}..{code}").write_bytes(_station(station, hardware))
    return root


def _date(second):
    return struct.pack(">4hf", 2016, _DAY, 12, *divmod(second, 60))


def _file_record():
    return b"00001000" + b"2020001-000000".ljust(56, b"\0")


def _baseline(hardware):
    records = [_file_record(), b"10000000" + _date(0) + b"AB".ljust(48, b"\0") + _date(START_S) + bytes(24)]
    for index, name in enumerate(CHANNELS):
        records.append(struct.pack(">5sx3h8s8s16x", b"10100", 1, index + 1, 0, name.encode(), name.encode()))
    for period in range(PERIODS):
        for index, (lo_hz, side) in enumerate(CHANNELS.values()):
            kind, count, body = _lags(lo_hz, side) if hardware else _spectrum(lo_hz, side)
            head = struct.pack(">5sBh8sii", b"12000", kind, count, b"AB0ABCDE", index + 1, period)
            records.append(head + body)
    return b"".join(records)


def _spectrum(lo_hz, side, count=16):
    """DiFX's channels rise from the lower edge. difx2mark4 reverses and conjugates those of a lower sideband."""
    sky_hz = lo_hz - WIDTH_HZ * (side == "L") + WIDTH_HZ * np.arange(count) / count
    values = 1e4 * AMPLITUDE * np.exp(2j * np.pi * sky_hz * DELAY_S)
    values = values[::-1].conj() if side == "L" else values
    return 5, count, struct.pack(">f12x", 0.75) + values.astype(">c8").tobytes()


def _lags(lo_hz, side, count=64, fraction=0.25):
    """The correlation function of a flat band, which the hardware samples a fraction of a sample off."""
    across = (np.arange(2000) + 0.5) / 2000
    video_hz = WIDTH_HZ * (across - (side == "L"))
    phase = 2 * np.pi * (lo_hz + video_hz) * DELAY_S + np.pi * fraction * (across - 0.5)
    lag_s = (count // 2 - np.arange(count)) / (2 * WIDTH_HZ)
    function = 0.5 * AMPLITUDE * np.exp(1j * (phase + 2 * np.pi * np.outer(lag_s, video_hz))).mean(axis=1)
    # One bit has 2/π of the correlation, and moves the mean product from 3 by up to 3.
    # The rotator's gain is that in HOPS.
    products = 3 + 3 * (2 / np.pi) * np.array([function.real, -function.imag]) / (0.88027541 * 1.035)
    samples = np.full(count, 6_000_000)
    counts = np.column_stack([products[0] * samples / 8, samples, products[1] * samples / 8, samples])
    return 1, count, struct.pack(">8xii", round(fraction * 2**32), 0) + counts.round().astype(">i4").tobytes()


def _station(station, hardware):
    records = [_file_record(), b"30000000" + bytes(36) + _date(0) + struct.pack(">fh2x", 60, 2)]
    offset_s, rate = MODELS[station]
    for piece in range(2):
        spline = offset_s + 60 * piece * rate, rate, 0, 0, 0, 0
        records.append(struct.pack(">8sh32s6x6d", b"30100000", piece, b"X00LR", *spline))
    records += [_tones_308(station)] if hardware else [_tones_309(station, period) for period in range(PERIODS)]
    return b"".join(records)


def _tones(station, lo_hz, side):
    """Offsets from the edge, and values as in a PCAL file."""
    offsets_hz = 1e6 * (np.array([-0.99, -1.99, -2.99]) if side == "L" else np.array([0.01, 1.01, 2.01]))
    return zip(offsets_hz, 0.05 * np.exp(2j * np.pi * (lo_hz + offsets_hz) * TONE_DELAYS_S[station]), strict=True)


def _tones_308(station):
    entries = [
        struct.pack(">8s3f", name.encode(), offset_hz, -value.real, -value.imag)
        for name, channel in CHANNELS.items()
        for offset_hz, value in _tones(station, *channel)
    ]
    return (b"30800000" + _date(START_S) + struct.pack(">f", 2) + b"".join(entries)).ljust(664, b"\0")


def _tones_309(station, period):
    """All channels share one list of tones, whose n-th frequency is stored with the n-th channel."""
    table = np.zeros(64, [("name", "S8"), ("frequency", ">f8"), ("sums", ">i4", (64, 2))])
    slots = []
    for place, (name, (lo_hz, side)) in enumerate(CHANNELS.items()):
        table["name"][place] = name
        for offset_hz, value in _tones(station, lo_hz, side):
            slots += [offset_hz] * (offset_hz not in slots)
            parts = np.array([value.real if side == "L" else -value.real, -value.imag])
            table["sums"][place, slots.index(offset_hz)] = np.round(128 * 2 * WIDTH_HZ * parts)
    table["frequency"][: len(slots)] = slots
    middle_s = (_DAY - 1) * 86_400 + 12 * 3600 + START_S + period + 0.5
    return struct.pack(">8siidd", b"30901000", 0, len(slots), 32e6 * middle_s, 1.0) + table.tobytes()
