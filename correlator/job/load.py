"""A job from any kind of job file, with the command line's changes and every limit checked."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path

from correlator.job.centres import separate_centres
from correlator.job.limits import MAX_BINS, MAX_INTEGRATIONS, check_delays, check_stations
from correlator.job.model import Job, JobScan, Stream
from correlator.job.offsets import check_offsets
from correlator.job.selection import select
from correlator.job.tone_owners import Sighted, scans_for_tones
from correlator.job.windows import COSINES
from vlbicore.astropy_values import without_unit
from vlbicore.errors import InputError, located


def load_job(
    path: str | PathLike[str],
    *,
    n_chan: int | None = None,
    t_int_s: float | None = None,
    tones_hz: Sequence[float] | None = None,
    site: str | None = None,
    vgos_complex: bool = False,
    clocks: str | PathLike[str] | None = None,
    scans: str | Sequence[str] | None = None,
    stations: str | Sequence[str] | None = None,
    window: str | None = None,
    arithmetic: str | None = None,
    search_hz: float | None = None,
) -> Job:
    """Read a job, and check it. The keywords replace what the file says.

    Parameters
    ----------
    path : str or path
        A `job.yaml`, or DiFX's `.input` or `.v2d`.
    n_chan : int, optional
        The FFT's number of channels in each band. It also turns off any spectral averaging.
    t_int_s : float or Quantity, optional
        The integration time, in seconds.
    tones_hz : sequence of float, or Quantity, optional
        A spacecraft's tones, as transmitted.
    site : str, optional
        `LAT,LON,HEIGHT` on the Moon, in degrees and metres. The job's lander is put there, and all delays
        come from our own model.
    vgos_complex : bool
        Whether complex samples have their imaginary part reversed.
    clocks : str or path, optional
        A file of clocks, as `selenofx clocks` writes it.
    scans, stations : str or sequence of str, optional
        The names of those to correlate. They may have `*` and `?`. A scan's further phase centres are
        scans of their own, named `SCAN-SOURCE`.
    window : str, optional
        The FFT's window: `none`, `hann` or `blackman-harris`.
    arithmetic : str, optional
        `auto` is the default: 16-bit integers where they are quicker and accurate enough, and else floats.
        `float` is floats throughout.
    search_hz : float or Quantity, optional
        How far off its prediction a transmitter is looked for. 0 turns the search off.

    Returns
    -------
    Job

    Examples
    --------
    >>> from correlator import load_job
    >>> load_job("job.yaml", n_chan=64).scans[0].bands[0]
    Band(lower_hz=8469500000.0, width_hz=1000000.0, n_chan=64, averaged=1)
    """
    path = Path(path)
    t_int_s = without_unit(t_int_s, "s", "t_int_s")
    tones_hz = without_unit(tones_hz, "Hz", "tones_hz")
    search_hz = without_unit(search_hz, "Hz", "search_hz")
    if search_hz is not None and not search_hz >= 0:
        raise InputError(f"the search is {search_hz:g} Hz; expected 0 or more")
    if n_chan is not None and n_chan < 1:
        raise InputError(f"nChan is {n_chan}; expected 1 to {MAX_BINS:,}")
    try:
        job = _read(path, site, n_chan)
    except OSError as error:  # a name in the job that the system will not even look up
        raise InputError(f"cannot use '{str(error.filename)[:200]}': {error.strerror}", path) from None
    if vgos_complex:
        job = job.with_scans([_with_reversed_imaginary(scan) for scan in job.scans])
    if n_chan is not None:
        job = job.with_scans([_with_channels(scan, n_chan) for scan in job.scans])
    if t_int_s is not None:
        if not 0 < t_int_s < math.inf:
            raise InputError(f"tInt is {t_int_s:g}; expected a positive number of seconds")
        job = job.with_scans([replace(scan, t_int_s=t_int_s) for scan in job.scans])
    if window is not None:
        job = job.with_scans([replace(scan, fft_window=_window(window)) for scan in job.scans])
    if arithmetic is not None:
        job = job.with_scans([replace(scan, arithmetic=_arithmetic(arithmetic)) for scan in job.scans])
    centres = separate_centres(job.scans)
    job = job.with_scans(_with_tones(job.scans, tones_hz))
    if len(centres) > len(job.scans):
        job = job.narrowed_to(_with_tones(centres, tones_hz))
    if search_hz is not None:
        job = job.with_scans([replace(scan, search_hz=search_hz) for scan in job.scans])
    if clocks is not None:
        from correlator.job.clock_file import with_clock_file

        job = with_clock_file(job, Path(clocks))
    with located(path):
        if scans is not None or stations is not None:
            job = select(job, scans, stations)
        _check_job(job)
    return job


def _with_tones(scans: Sequence[JobScan], tones_hz: Sequence[float] | None) -> list[JobScan]:
    if tones_hz is None:
        return list(scans)
    chosen = scans_for_tones([Sighted(s.source, bool(s.tones_hz), bool(s.light_time)) for s in scans])
    tones = tuple(map(float, tones_hz))
    return [replace(scan, tones_hz=tones) if own else scan for scan, own in zip(scans, chosen, strict=True)]


def _window(name: str) -> str | None:
    if name.lower() not in ("none", *COSINES):
        raise InputError(f"the window is '{name}'; expected none, {' or '.join(COSINES)}")
    return name.lower() if name.lower() in COSINES else None


def _arithmetic(name: str) -> str:
    if name.lower() not in ("auto", "float"):
        raise InputError(f"the arithmetic is '{name}'; expected auto or float")
    return name.lower()


def _read(path: Path, site: str | None, n_chan: int | None) -> Job:
    suffix = path.suffix.lower()
    if suffix in (".yaml", ".yml"):
        from correlator.job.yaml_job import read_yaml_job

        return read_yaml_job(path, site, n_chan)
    if suffix == ".input":
        from correlator.job.difx_input import read_difx_input

        return read_difx_input(path, site)
    if suffix == ".v2d":
        from correlator.job.v2d.job import read_v2d_job

        return read_v2d_job(path, site)
    if suffix in (".vex", ".vex2", ".vix", ".skd", ".obs"):
        raise InputError(
            f"is a schedule, which names no recordings; expected a .v2d with 'vex = {path.name}'", path
        )
    raise InputError("is not a kind of job that is known; expected a name ending in .yaml, .input or .v2d", path)


def _with_channels(scan: JobScan, n_chan: int) -> JobScan:
    return replace(scan, bands=tuple(replace(band, n_chan=n_chan, averaged=1) for band in scan.bands))


def _with_reversed_imaginary(scan: JobScan) -> JobScan:
    """That is the same as a recording of the same band in the other sideband."""

    def flipped(stream: Stream) -> Stream:
        channels = tuple(
            replace(c, sideband="L", lo_hz=c.lo_hz + c.width_hz)
            if c.sideband == "U"
            else replace(c, sideband="U", lo_hz=c.lower_hz)
            for c in stream.channels
        )
        is_reversed = stream.sampling in ("complex", "complex-dsb") and stream.format != "rdef"
        return replace(stream, channels=channels) if is_reversed else stream

    return replace(
        scan, receivers=tuple(replace(r, streams=tuple(map(flipped, r.streams))) for r in scan.receivers)
    )


def _check_job(job: Job) -> None:
    if not job.scans:
        raise InputError("has no scan to correlate")
    names = Counter(scan.name for scan in job.scans)
    for scan in job.scans:
        if "/" in scan.name or scan.name in ("", ".") or names[scan.name] > 1:
            raise InputError(f"a scan is named '{scan.name}'; expected a name of its own, without a slash")
        _check_scan(scan)


def _check_scan(scan: JobScan) -> None:
    check_stations(len(scan.receivers))
    if scan.duration_s / scan.t_int_s > MAX_INTEGRATIONS:
        raise InputError(f"tInt of {scan.t_int_s:g} s gives more than {MAX_INTEGRATIONS:,} integrations in a scan")
    if not scan.bands:
        raise InputError(f"scan {scan.name} has no band to correlate")
    for band in scan.bands:
        if band.bins > MAX_BINS:
            raise InputError(f"nChan is {band.bins:,}; the limit is {MAX_BINS:,}")
        if band.resolution_hz * min(scan.t_int_s, scan.duration_s) < 1 - 1e-9:
            raise InputError(
                f"one FFT of {band.bins} channels over {band.width_hz / 1e6:g} MHz "
                f"lasts {1 / band.resolution_hz:g} s; "
                f"expected tInt ({scan.t_int_s:g} s) and the scan ({scan.duration_s:g} s) to be no shorter"
            )
    check_delays(scan)
    check_offsets(scan)
    doppler = -float(scan.light_time.derivative()(scan.duration_s / 2)) if scan.light_time else 0.0
    check_tones(scan.tones_hz, [(band.lower_hz, band.width_hz) for band in scan.bands], doppler)


def check_tones(tones_hz: Sequence[float], bands: Sequence[tuple[float, float]], doppler: float = 0.0) -> None:
    """`bands` are lower edges and widths. A tone may be in one as it is sent, or as it is received."""
    if len(set(tones_hz)) < len(tones_hz):
        raise InputError("a tone is listed twice")
    places_hz = [*tones_hz, *(tone * (1 + doppler) for tone in tones_hz)]
    if tones_hz and not any(0 <= tone - lower < width for tone in places_hz for lower, width in bands):
        spans = ", ".join(f"{lower / 1e6:.10g} to {(lower + width) / 1e6:.10g}" for lower, width in bands[:8])
        raise InputError(
            f"no tone lies in a band; the first is at {tones_hz[0] / 1e6:.10g} MHz, the bands at {spans} MHz"
        )
