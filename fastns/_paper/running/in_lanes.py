"""Runs a program on lanes, in a kernel that is traced for the matrices' order."""

from typing import Any

from ..._core.jit.target import ONE_REGISTER_LANES, WIDTH
from ..._core.tracing.indices import each
from ..._core.tracing.kernels import traced
from ..._core.tracing.products import multiply
from ..._core.tracing.symbols import plus_product, uniform
from ..._core.tracing.tables import Table, fields_at
from ..._core.tracing.trace import Layout, cases, trace
from ..program import NOTHING
from ..recipes import LINE, LINE_BYTES
from .state import REGISTER_BYTES

# Up to this order a stack goes in lanes; beyond it a tile's rows fill the registers.
LANE_SIZE = WIDTH + 8


@traced(
    [
        Layout(n + 1, v.dtype, v.dtype, v.lanes)
        for v in ONE_REGISTER_LANES
        for n in range(LANE_SIZE)
    ]
)
def run_in_lanes(lines: int, length: int, registers: int) -> int:
    """Interpret a program's lines on a group in lanes, and return their number.

    ``lines`` and ``registers`` are the addresses of the first line and of the table.
    """

    def matrix(name: Any) -> Table:
        address, stride, rows = fields_at(registers, name, REGISTER_BYTES, [int] * 3)
        return Table.over(address, stride, rows)

    for number in each(length):
        kinds = [float if LINE[i].kind == "f" else int for i in range(6)]
        *names, alpha, beta = fields_at(lines, number, LINE_BYTES, kinds)
        c, a, b, d = map(matrix, names)
        for is_sum in cases(names[2], NOTHING):
            if not is_sum:
                for adds in cases(alpha, 1.0):
                    for is_square in cases(c.rows, trace.layout.order):
                        multiply(
                            c, d, 1 if adds else -1, a, b, None if is_square else c.rows
                        )
                continue
            of_a, of_d = uniform(alpha), uniform(beta)
            for i in each(c.rows):
                for j in range(trace.layout.order):
                    c.put(i, j, plus_product(of_a * a[i, j], of_d, d[i, j]))
    return length
