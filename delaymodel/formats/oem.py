"""CCSDS orbit ephemeris messages, in KVN or XML, plain or compressed."""

import re
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from delaymodel.bodies.ephemeris import NAIF_BODIES
from delaymodel.bodies.spacecraft import GCRS, Spacecraft, TableArc
from delaymodel.constants import DAY_S, TT_MINUS_TAI_S
from delaymodel.time import Instants, parse_date, tai_minus_utc, tdb_minus_tt
from vlbicore.console import note_once
from vlbicore.errors import InputError, located, needs_extra, suggest
from vlbicore.text import read_text

_FRAMES = ("ICRF", "ICRF2", "ICRF3", "GCRF", "EME2000", "J2000")
_TO_TT_S = {"TT": 0.0, "TDB": 0.0, "TAI": TT_MINUS_TAI_S, "UTC": TT_MINUS_TAI_S, "GPS": TT_MINUS_TAI_S + 19}
_CENTRES = {
    "SOLAR SYSTEM BARYCENTER": "barycentre",
    "SSB": "barycentre",
    "EARTH BARYCENTER": "earthmoon",
    "EARTH-MOON BARYCENTER": "earthmoon",
    "LUNA": "moon",
    **{name.upper(): name for code, name in NAIF_BODIES.items() if code >= 10},
    **{f"{name.upper()} BARYCENTER": name for code, name in NAIF_BODIES.items() if code in (1, 2, *range(4, 10))},
}


def read_oem(path: str | PathLike[str], name: str | None = None) -> Spacecraft:
    """The path of the one object in the file. Needs the `ccsds` extra."""
    path = Path(path)
    text = read_text(path)
    with needs_extra("ccsds", "reading an OEM", path):
        import ccsds_ndm
    try:
        message = ccsds_ndm.from_str("".join(line.strip() + "\n" for line in text.strip().split("\n")))
    except (ccsds_ndm.NdmError, ValueError) as error:
        raise InputError("not a valid OEM: " + re.sub(r"\s+", " ", str(error))[:300], path) from None
    if not isinstance(message, ccsds_ndm.Oem):
        raise InputError(f"is a CCSDS {type(message).__name__.upper()}; expected an OEM", path)
    objects = sorted({segment.metadata.object_name for segment in message.segments})
    if len(objects) != 1:
        raise InputError(f"holds the objects {', '.join(objects)}; expected exactly one", path)
    with located(path):
        return Spacecraft(name or objects[0], [_arc(segment) for segment in message.segments])


def _arc(segment: Any) -> TableArc:
    meta = segment.metadata
    frame, scale, centre = (text.upper() for text in (meta.ref_frame, meta.time_system, meta.center_name))
    method = (meta.interpolation or "LAGRANGE").upper()
    for key, value, known in (
        ("INTERPOLATION", method, ("LAGRANGE", "HERMITE", "LINEAR")),
        ("REF_FRAME", frame, _FRAMES),
        ("TIME_SYSTEM", scale, _TO_TT_S),
        ("CENTER_NAME", centre, _CENTRES),
    ):
        if value not in known:
            raise InputError(f"{key} is '{value}', which is not supported; {suggest(value, known)}")
    if frame in ("EME2000", "J2000"):
        note_once(f"the OEM's {frame} axes are taken to be the ICRS, as in SPICE and GMAT: no 23 mas frame bias")
    # Earth-centred states in TDB come from barycentric ephemerides; in other scales they are GCRS.
    centre = GCRS if centre == "EARTH" and scale != "TDB" else _CENTRES[centre]

    def instants(labels: list[str], in_tdb: bool) -> Instants:
        days, seconds = np.array([parse_date(label) for label in labels]).T
        leap = tai_minus_utc(days) if scale == "UTC" else 0
        times = Instants(int(days[0]), (days - days[0]) * DAY_S + seconds + leap + _TO_TT_S[scale])
        return times + tdb_minus_tt(times) if in_tdb and scale != "TDB" else times

    states, labels = 1000 * segment.data.state_vector_numpy, segment.data.state_vector_epochs
    degree = min(meta.interpolation_degree or 7, 15)
    if method == "HERMITE":
        velocities, points = states[:, 3:6], max(degree // 2 + 1, 2)
    else:
        velocities, points = None, 2 if method == "LINEAR" else degree + 1
    arc = TableArc(centre, instants(labels, centre != GCRS), states[:, :3], velocities, points)
    usable = instants([meta.useable_start_time or labels[0], meta.useable_stop_time or labels[-1]], True)
    arc.span = Instants(arc.span.mjd, np.clip(usable.since(arc.span.mjd), *arc.span.seconds))
    return arc
