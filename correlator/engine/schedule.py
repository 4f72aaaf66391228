"""Running blocks on this machine's threads."""

from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from itertools import chain, groupby, pairwise
from typing import NamedTuple

from correlator.engine.centres import SharedPlan, centres_of
from correlator.engine.chunk import Chunk, Sums, correlate_chunk
from correlator.engine.integrate import Block, Integrator
from correlator.engine.plan import ScanPlan
from vlbicore.parallel import ordered_map
from vlbicore.scratch import Scratch

Task = tuple[ScanPlan, range]


class _Item(NamedTuple):
    task: int
    chunk: Chunk | None = None
    is_last: bool = False


def _items(tasks: Sequence[Task]) -> Iterator[_Item]:
    for index, (plan, block) in enumerate(tasks):
        yield _Item(index)  # so that a block without chunks has a result too
        for chunk, following in pairwise(chain(plan.chunks(block), [None])):
            yield _Item(index, chunk, is_last=index == len(tasks) - 1 and following is None)


def run_on_threads(
    tasks: Sequence[Task], threads: int, scratch: Scratch | None = None
) -> Generator[Block, None, None]:
    """Chunks go to the threads, and their sums are added up here in order."""
    memory = scratch or Scratch()

    def work(item: _Item) -> tuple[int, list[tuple[Chunk, Sums]]]:
        """The sums of each phase centre."""
        plan, _ = tasks[item.task]
        if not item.chunk:
            return item.task, []
        if isinstance(plan, SharedPlan):
            return item.task, plan.correlate(item.chunk, memory)
        # The other threads run out of work during the last chunk, so it is shared out.
        sums = correlate_chunk(item.chunk, memory, threads=threads if item.is_last else 1)
        return item.task, [(item.chunk, sums)]

    with closing(ordered_map(work, _items(tasks), threads, pinned=True)) as results:
        for index, own in groupby(results, key=lambda result: result[0]):
            plan, span = tasks[index]
            integrators = [Integrator(centre, span) for centre in centres_of(plan)]
            for _, by_centre in own:
                for integrator, (chunk, sums) in zip(integrators, by_centre, strict=False):
                    integrator.add(chunk, sums)
            first, *others = integrators
            blocks = [first.finish(), *(other.finish(first) for other in others)]
            yield plan.gather(blocks, span) if isinstance(plan, SharedPlan) else blocks[0]
