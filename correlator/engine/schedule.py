"""Running blocks on this machine's threads."""

from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from itertools import groupby

from correlator.engine.centres import SharedPlan, centres_of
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

    def work(item: tuple[int, Chunk | None]) -> tuple[int, list[tuple[Chunk, Sums]]]:
        """The sums of each phase centre."""
        index, chunk = item
        plan, _ = tasks[index]
        if chunk and isinstance(plan, SharedPlan):
            return index, plan.correlate(chunk, memory)
        return index, [(chunk, correlate_chunk(chunk, memory))] if chunk else []

    def items() -> Iterator[tuple[int, Chunk | None]]:
        for index, (plan, block) in enumerate(tasks):
            yield index, None  # so that a block without chunks has a result too
            yield from ((index, chunk) for chunk in plan.chunks(block))

    with closing(ordered_map(work, items(), threads)) as results:
        for index, own in groupby(results, key=lambda result: result[0]):
            plan, span = tasks[index]
            integrators = [Integrator(centre, span) for centre in centres_of(plan)]
            for _, by_centre in own:
                for integrator, (chunk, sums) in zip(integrators, by_centre, strict=False):
                    integrator.add(chunk, sums)
            first, *others = integrators
            blocks = [first.finish(), *(other.finish(first) for other in others)]
            yield plan.gather(blocks, span) if isinstance(plan, SharedPlan) else blocks[0]
