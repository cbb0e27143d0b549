"""Keep steps from passing over what the equations do at certain times."""

from dengue_kernels.ode.parts import Block, Part
from dengue_kernels.symbolic.system import System
from dengue_kernels.vector.lanes import Lanes, select, smaller


class Switches(Part):
    """Stop just short of a jump or kink that depends on time alone, and then cross it with the smallest step."""

    def __init__(self, system: System) -> None:
        self.expressions = [system.until_switch]

    def limit(self, block: Block, t: Lanes, t_new: Lanes) -> Lanes:
        (wait,), smallest = block.evaluate(self.expressions, t, block.y), block.smallest
        return smaller(t_new, t + select(wait > 0.5 * smallest, wait - 0.25 * smallest, 0.75 * smallest))
