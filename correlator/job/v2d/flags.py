"""The flags that a `.v2d` gives a station."""

from correlator.job.difx_flags import Flag
from delaymodel.interface import Block, v2d_epoch, v2d_parts


def v2d_flags(settings: Block) -> list[Flag]:
    """An ANTENNA block's `flag = start@TIME/stop@TIME`, which is not one of vex2difx's keys."""
    flags = []
    for entry in settings.all("flag"):
        parts = v2d_parts(entry, ("start", "stop"))
        times = [v2d_epoch(parts[key]) for key in ("start", "stop") if key in parts]
        if len(times) < 2 or times[0] >= times[1]:
            raise entry.error("start@TIME/stop@TIME, with the stop after the start")
        flags.append((times[0], times[1]))
    return flags
