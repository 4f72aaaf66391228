"""Running blocks on this machine's threads."""

from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from itertools import groupby

from correlator.engine.chunk import Chunk, Sums, correlate_chunk
from correlator.engine.integrate import Block, Integrator
from correlator.engine.plan import ScanPlan
from vlbicore.parallel import ordered_map
from vlbicore.scratch import Scratch

Task = tuple[ScanPlan, range]


def run_on_threads(
    tasks: Sequence[Task], threads: int, scratch: Scratch | None = None
) -> Generator[Block, None, None]:
    """Chunks go to the threads, and their sums are added up here in order."""
    memory = scratch or Scratch()

    def work(item: tuple[int, Chunk | None]) -> tuple[int, Chunk | None, Sums | None]:
        index, chunk = item
        return index, chunk, correlate_chunk(chunk, memory) if chunk else None

    def items() -> Iterator[tuple[int, Chunk | None]]:
        for index, (plan, block) in enumerate(tasks):
            yield index, None  # so that a block without chunks has a result too
            yield from ((index, chunk) for chunk in plan.chunks(block))

    with closing(ordered_map(work, items(), threads)) as results:
        for index, own in groupby(results, key=lambda result: result[0]):
            integrator = Integrator(*tasks[index])
            for _, chunk, sums in own:
                if chunk and sums:
                    integrator.add(chunk, sums)
            yield integrator.finish()
