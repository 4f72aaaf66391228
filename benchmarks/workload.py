"""Recordings of random samples, and a DiFX job for them that both SelenoFX and mpifxcorr run."""

from dataclasses import dataclass, replace
from itertools import combinations
from pathlib import Path

import erfa
import numpy as np

from correlator.kernels.coding import Coding
from correlator.recordings import mark5b, vdif
from delaymodel import Epoch, fit_polynomials, load_schedule, write_im
from vlbicore.keyed import keyed_line

START = Epoch(57407, 61830)
EDGES_MHZ = (8212.99, 8252.99, 8448.75, 8464.15, 8468.0, 8471.85, 8487.25, 8491.1)  # of session OCEL-09
TONES_MHZ = "8450.75,8466.15,8470,8473.85,8489.25"
VGOS_EDGES_MHZ = (3000.4, 3032.4, 3064.4, 3192.4, 3288.4, 3352.4, 3416.4, 3448.4)


@dataclass(frozen=True)
class Workload:
    """Channels of two bits at each station: real ones of 4 MHz, or for VGOS complex ones of 32 MHz."""

    stations: int
    seconds: int
    layout: str = "channels"  # or "threads" or "mark5b"
    hands: str = "R"
    channels: int = 8  # of all hands together
    vgos: bool = False

    @property
    def width_mhz(self):
        return 32 if self.vgos else 4

    @property
    def edges_mhz(self):
        return (VGOS_EDGES_MHZ if self.vgos else EDGES_MHZ)[-self.channels // len(self.hands) :]

    @property
    def station_rate(self):
        """Samples a second. A complex one counts as two."""
        return self.channels * 2_000_000 * self.width_mhz

    @property
    def samples(self):
        return self.stations * self.station_rate * self.seconds

    @property
    def names(self):
        return [f"S{chr(ord('A') + i)}" for i in range(self.stations)]

    @property
    def payload_bytes(self):
        return 10_000 if self.layout == "mark5b" else 8_000

    def path(self, folder, name):
        return Path(folder) / f"{name}.{'vgos' if self.vgos else self.layout}{self.channels}.{self.seconds}s"

    def record(self, folder):
        """Files that are already there are kept. Each second repeats the samples of the first."""
        threads = self.channels if self.layout == "threads" else 1
        per_second = self.station_rate // (4 * threads * self.payload_bytes)
        coding = Coding(2, self.channels // threads, is_complex=self.vgos)
        for seed, name in enumerate(self.names):
            if self.path(folder, name).exists():
                continue
            payloads = np.random.default_rng(seed).integers(
                0, 256, (per_second, threads, self.payload_bytes), np.uint8
            )
            with self.path(folder, name).open("wb") as file:
                for frames in np.array_split(
                    np.arange(-per_second // 25, self.seconds * per_second), self.seconds + 1
                ):
                    if self.layout == "mark5b":
                        headers = mark5b.headers(START, frames, per_second)[:, None]
                    else:
                        headers = vdif.headers(START, frames, per_second, threads, coding, 8000, name)
                    file.write(
                        np.concatenate([headers.view(np.uint8), payloads[frames % per_second]], axis=2).data
                    )

    def write_job(self, folder, n_chan, phase_cal=False, tuning=None):
        """The `.input`, with its `.calc` and `.im`."""
        self.record(folder)
        base = Path(folder) / "job_1"
        base.with_suffix(".calc").write_text(_text(self._calc(base)))
        write_im(
            fit_polynomials(load_schedule(base.with_suffix(".calc"))), base.with_suffix(".im"), overwrite=True
        )
        base.with_suffix(".threads").write_text("NUMBER OF CORES:    1\n2\n")
        base.with_suffix(".input").write_text(_text(self._input(base, n_chan, phase_cal, tuning or Tuning())))
        return base.with_suffix(".input")

    def _calc(self, base):
        mjd = START.mjd + START.seconds / 86400
        yield from (("JOB ID", 1), ("JOB START TIME", mjd), ("JOB STOP TIME", mjd + self.seconds / 86400))
        yield from (("DUTY CYCLE", 1), ("OBSCODE", "BENCH"), ("DIFX VERSION", "2.9.0"), ("SUBJOB ID", 0))
        yield from (("SUBARRAY ID", 0), ("VEX FILE", "none"), ("START MJD", mjd))
        units = ("YEAR", "MONTH", "DAY", "HOUR", "MINUTE", "SECOND")
        yield from ((f"START {unit}", int(value)) for unit, value in zip(units, START.calendar(), strict=True))
        yield from (("SPECTRAL AVG", 1), ("TAPER FUNCTION", "UNIFORM"), ("NUM TELESCOPES", self.stations))
        for i, name in enumerate(self.names):  # across Eurasia, where the source is up
            place = erfa.gd2gc(2, np.radians(120 * i / self.stations), np.radians(40 + i % 4 * 5), 100.0)
            facts = {
                "NAME": name,
                "MOUNT": "AZEL",
                "OFFSET (m)": 0,
                **{f"{a} (m)": x for a, x in zip("XYZ", place, strict=True)},
            }
            yield from ((f"TELESCOPE {i} {key}", value) for key, value in (facts | {"SHELF": "NONE"}).items())
        yield from (("NUM SOURCES", 1), ("SOURCE 0 NAME", "Q"), ("SOURCE 0 RA", 1.3528), ("SOURCE 0 DEC", 0.3144))
        yield from (("SOURCE 0 CALCODE", ""), ("SOURCE 0 QUAL", 0), ("NUM SCANS", 1))
        scan = {"IDENTIFIER": "No0001", "START (S)": 0, "DUR (S)": self.seconds, "OBS MODE NAME": "X"}
        scan |= {"UVSHIFT INTERVAL (NS)": 2 * 10**9, "AC AVG INTERVAL (NS)": 2 * 10**9}
        scan |= {"POINTING SRC": 0, "NUM PHS CTRS": 1, "PHS CTR 0": 0}
        yield from ((f"SCAN 0 {key}", value) for key, value in scan.items())
        yield "NUM EOPS", 5
        for i in range(5):
            eop = {"TIME (mjd)": 57405 + i, "TAI_UTC (sec)": 36, "UT1_UTC (sec)": 0.045}
            yield from (
                (f"EOP {i} {k}", v) for k, v in (eop | {"XPOLE (arcsec)": 0.02, "YPOLE (arcsec)": 0.28}).items()
            )
        yield from (("NUM SPACECRAFT", 0), ("IM FILENAME", base.with_suffix(".im")), ("FLAG FILENAME", "none"))

    def _input(self, base, n_chan, phase_cal, tuning):
        pairs = list(combinations(range(self.stations), 2))
        edges = self.edges_mhz
        yield "# COMMON SETTINGS ##!"
        yield from (
            ("CALC FILENAME", base.with_suffix(".calc")),
            ("CORE CONF FILENAME", base.with_suffix(".threads")),
        )
        yield from (
            ("EXECUTE TIME (SEC)", self.seconds),
            ("START MJD", START.mjd),
            ("START SECONDS", int(START.seconds)),
        )
        yield from (
            ("ACTIVE DATASTREAMS", self.stations),
            ("ACTIVE BASELINES", len(pairs)),
            ("VIS BUFFER LENGTH", 16),
        )
        yield from (("OUTPUT FORMAT", "SWIN"), ("OUTPUT FILENAME", base.with_suffix(".difx")))
        yield "\n# CONFIGURATIONS ###!"
        yield from (("NUM CONFIGURATIONS", 1), ("CONFIG NAME", "X"), ("INT TIME (SEC)", 1.0))
        yield from (("SUBINT NANOSECONDS", tuning.subint_ns), ("GUARD NANOSECONDS", 0), ("FRINGE ROTN ORDER", 1))
        yield from (
            ("ARRAY STRIDE LENGTH", 0),
            ("XMAC STRIDE LENGTH", 0),
            ("NUM BUFFERED FFTS", tuning.buffered_ffts),
        )
        yield from (("WRITE AUTOCORRS", "TRUE"), ("PULSAR BINNING", "FALSE"), ("PHASED ARRAY", "FALSE"))
        yield from ((f"DATASTREAM {i} INDEX", i) for i in range(self.stations))
        yield from ((f"BASELINE {i} INDEX", i) for i in range(len(pairs)))
        yield from ("\n# RULES ############!", ("NUM RULES", 1), ("RULE 0 CONFIG NAME", "X"))
        yield from ("\n# FREQ TABLE #######!", ("FREQ ENTRIES", len(edges)))
        for i, edge in enumerate(edges):
            facts = {
                "FREQ (MHZ)": edge,
                "BW (MHZ)": float(self.width_mhz),
                "SIDEBAND": "U",
                "NUM CHANNELS": n_chan * tuning.averaged,
            }
            facts |= {"CHANS TO AVG": tuning.averaged, "OVERSAMPLE FAC.": 1, "DECIMATION FAC.": 1}
            yield from (*((f"{key} {i}", value) for key, value in facts.items()), (f"PHASE CALS {i} OUT", 0))
        yield from ("\n# TELESCOPE TABLE ##!", ("TELESCOPE ENTRIES", self.stations))
        for i, name in enumerate(self.names):
            yield from (
                (f"TELESCOPE NAME {i}", name),
                (f"CLOCK REF MJD {i}", START.mjd),
                (f"CLOCK POLY ORDER {i}", 1),
            )
            yield from ((f"CLOCK COEFF {i}/{power}", 0.0) for power in (0, 1))
        yield from ("\n# DATASTREAM TABLE #!", ("DATASTREAM ENTRIES", self.stations))
        yield from (("DATA BUFFER FACTOR", 32), ("NUM DATA SEGMENTS", 8))
        for i in range(self.stations):
            yield from self._datastream(i, len(edges), phase_cal)
        yield from ("\n# BASELINE TABLE ###!", ("BASELINE ENTRIES", len(pairs)))
        hands = range(len(self.hands))
        for b, pair in enumerate(pairs):
            yield from (
                *zip((f"D/STREAM {side} INDEX {b}" for side in "AB"), pair, strict=True),
                (f"NUM FREQS {b}", len(edges)),
            )
            for f in range(len(edges)):
                yield from ((f"TARGET FREQ {b}/{f}", f), (f"POL PRODUCTS {b}/{f}", len(hands) ** 2))
                for p, (first, second) in enumerate((first, second) for first in hands for second in hands):
                    yield from (
                        (f"D/STREAM A BAND {p}", f * len(hands) + first),
                        (f"D/STREAM B BAND {p}", f * len(hands) + second),
                    )
        yield "\n# DATA TABLE #######!"
        for i, name in enumerate(self.names):
            yield from ((f"D/STREAM {i} FILES", 1), (f"FILE {i}/0", self.path(base.parent, name)))

    def _datastream(self, index, frequencies, phase_cal):
        formats = {"channels": "VDIF", "threads": "INTERLACEDVDIF/0:1:2:3:4:5:6:7", "mark5b": "MARK5B"}
        yield from (("TELESCOPE INDEX", index), ("TSYS", 0.0), ("DATA FORMAT", formats[self.layout]))
        yield from (("QUANTISATION BITS", 2), ("DATA FRAME SIZE", 10_016 if self.layout == "mark5b" else 8_032))
        yield "DATA SAMPLING", "COMPLEX" if self.vgos else "REAL"
        yield from (("DATA SOURCE", "FILE"), ("FILTERBANK USED", "FALSE"))
        yield from (("PHASE CAL INT (MHZ)", int(phase_cal)), ("NUM RECORDED FREQS", frequencies))
        for f in range(frequencies):
            yield from ((f"REC FREQ INDEX {f}", f), (f"CLK OFFSET {f} (us)", 0.0), (f"FREQ OFFSET {f} (Hz)", 0.0))
            yield f"NUM REC POLS {f}", len(self.hands)
        for band in range(self.channels):
            yield from (
                (f"REC BAND {band} POL", self.hands[band % len(self.hands)]),
                (f"REC BAND {band} INDEX", band // len(self.hands)),
            )
        yield "NUM ZOOM FREQS", 0

    def lasting(self, seconds):
        return replace(self, seconds=seconds)


@dataclass(frozen=True)
class Tuning:
    """DiFX's knobs. SelenoFX reads none of them but the averaging."""

    subint_ns: int = 102_400_000
    buffered_ffts: int = 10
    averaged: int = 1


def _text(lines):
    return "".join(line + "\n" if isinstance(line, str) else keyed_line(*line) for line in lines)
