"""What happens when a file is less orderly than bisection needs: the work is done again from its whole index."""

from pathlib import Path

from vlbicore.console import note_once


class DisorderError(Exception):
    """These files cannot be read rightly without their whole indices. It is no fault of the job."""

    def __init__(self, *paths: Path) -> None:
        super().__init__(*paths)
        self.paths = frozenset(paths)

    def tell(self) -> None:
        for path in sorted(self.paths):
            note_once(
                f"{path}: has frames that are far from their place in time, or that contradict others, "
                "so all of it is indexed and its scans are begun again"
            )
