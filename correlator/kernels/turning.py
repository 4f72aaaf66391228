"""Turning a pass's products to another phase centre."""

from vlbicore.arrays import ComplexArray
from vlbicore.jit import kernel


@kernel
def add_turned(products: ComplexArray, fringes: ComplexArray, first_bin: int, total: ComplexArray) -> None:
    """Add each run of `products`, from `first_bin` on and times its `fringes`, to `total`, [bin, pair]."""
    for run in range(len(products)):
        fringe = fringes[run]
        for k in range(len(total)):
            own = products[run, first_bin + k]
            target = total[k]
            for pair in range(len(fringe)):
                target[pair] += own[pair] * fringe[pair]
