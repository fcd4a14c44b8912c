"""Where a run starts: one matrix, or a stack."""

from typing import NamedTuple

from .._jit.compiler import inline
from .._jit.linker import kernel, numbered
from .._jit.pointers import Pointer, address_in, on_stack, peek_word, poke_word
from .._jit.records import Record, constructors
from .._jit.target import REAL_DOUBLES, WIDTH
from .._matrix.packing import Group
from .._matrix.views import parts_of
from .._stacks.report import REPORT_BYTES, Report, recorded, report_at
from .._stacks.split import group_at, run_stack
from .log import Log
from .run import run_group
from .state import Operands, Settings, run_bytes

# Up to this order a stack goes in lanes; beyond it a tile's rows fill the registers.
LANE_SIZE = WIDTH + 6
_LANES = REAL_DOUBLES[1].lanes


class Summary(NamedTuple):
    status: int
    iterations: int
    products: int


class Job(Record):
    operands: Operands
    settings: Settings
    log: Log
    in_lanes: bool


_new_job, _job_at = constructors(Job)
_run_group, _one_item = numbered(run_group), on_stack(16 + REPORT_BYTES)


@kernel()
def run_alone(
    operands: Operands, settings: Settings, scratch: int, history: int
) -> Summary:
    """Write the last iterate, and a float64 residual for each step at ``history``."""
    room = address_in(_one_item())
    log = Log(report_at(room + 16, 1), room + 8, history, 1, settings.maxiter + 1)
    poke_word(room, 0)
    _run_group(0, (operands, settings, Group(room, 1), scratch, log))
    outcome = recorded(log.report, 0)
    return Summary(outcome.status, outcome.iterations, peek_word(log.products))


@kernel()
def run_batch(address: int, batch: Group, scratch: Pointer, report: Report) -> int:
    job = _job_at(address)
    width = _LANES if job.in_lanes else 1
    for first in range(0, batch.size, width):
        group = group_at(batch, first, width)
        _run_group(
            int(job.in_lanes),
            (job.operands, job.settings, group, address_in(scratch), job.log),
        )
    return 0


@inline
def uses_lanes(items: int, n: int) -> bool:
    return n <= LANE_SIZE and items >= max(3, n)


@inline
def run_items(
    operands: Operands, settings: Settings, log: Log, in_lanes: bool, threads: int
) -> None:
    """The threads share the items, so the settings must give a run only one."""
    job, n = _new_job(), operands.a.rows * parts_of(operands.x)
    job.operands, job.settings, job.log, job.in_lanes = (
        operands,
        settings,
        log,
        in_lanes,
    )
    size = run_bytes(settings.method, n, operands.b.columns, 1, in_lanes)
    run_stack(run_batch, job, log.items, in_lanes, log.report, threads, size, 0)
