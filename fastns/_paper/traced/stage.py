"""Which stacks get a traced run, and how a batch goes through it."""

import functools

from ..._core.jit.compiler import inline
from ..._core.jit.interpreter import from_python
from ..._core.jit.linker import Kernel, kernel, run_at
from ..._core.jit.pointers import Pointer, address_in, peek_double
from ..._core.jit.target import DTYPES, REGISTERS, WIDTH, double_of
from ..._core.matrix.packing import Group, item_in, put_item
from ..._core.matrix.simd.values import is_complex
from ..._core.matrix.storage import Model
from ..._core.matrix.views import holds_complex
from ..._core.stacks.call import Call
from ..._core.stacks.figures import pad
from ..._core.stacks.leftovers import Remainder
from ..._core.stacks.report import Outcome
from ..._core.stacks.split import BATCH
from ..._core.tracing.kernels import traced_kernel
from ..._core.tracing.trace import Layout
from ..._results import NEWTON_SCHULZ
from ..program import NOTHING, A
from ..recipes import EXPAND, program_at, programs_of, recipe_at
from ..running.log import note_end
from ..running.request import TRACED_RUN, log_in, operands_in, settings_in
from ..running.state import Operands, Settings, last_step
from .registers import Source
from .run import Limits, whole_run

# A shorter stack would not repay the second or two that a kernel takes to compile.
LEAST_ITEMS = 256
# Beyond these orders the products take nearly all the time, and the interpreter's one
# copy of their code is the faster. That holds with AVX2 and with AVX-512.
REAL_SIZE, COMPLEX_SIZE = 6, 4
# The multiply-adds in the code of the longest kernel, which set its time to compile.
_MOST_CODE = 5000
# A product of a larger order is a loop over blocks.
_LARGEST_BLOCK = 5
# A kernel cannot serve Ctrl-C, so it leaves longer runs to the interpreter.
_MOST_STEPS = 10_000


def _code_length(layout: Layout) -> int:
    """Return about how many multiply-adds the kernel's code holds."""
    n, source = layout.order, layout.source
    start, terms, step, _ = source.programs
    length = 0
    for line in (*start, *terms, *step):
        rows = n if line.target >= A else source.sides
        if line.right == NOTHING:
            length += rows * n * layout.parts
        elif line.target >= A:
            length += min(n, _LARGEST_BLOCK) ** 2 * n * layout.parts**2
        else:
            length += rows * n * n * layout.parts**2
    return length


@functools.cache
def _kernel_for(
    recipe: int, n: int, sides: int, kind: int, in_single: int, has_guess: int
) -> Kernel | None:
    """Return the traced kernel of a run, or None if the interpreter is to take it."""
    method, programs = programs_of(recipe, bool(has_guess))
    source = Source(method, programs, sides, bool(in_single))
    stored = DTYPES[kind]
    # A series has no norms to fuse, and the largest complex one spills 16 registers.
    if method == EXPAND and is_complex(stored) and n == COMPLEX_SIZE and REGISTERS < 32:
        return None
    lanes = 2 * WIDTH if in_single else WIDTH
    layout = Layout(n, stored, double_of(stored), lanes, source=source)
    return (
        traced_kernel(whole_run, layout) if _code_length(layout) <= _MOST_CODE else None
    )


@from_python
def find_traced_run(*key: int) -> int:
    """Return the address of `_kernel_for`'s kernel, compiled if need be, or else 0."""
    found = _kernel_for(*key)
    return found.slot.fill() if found else 0


@inline
def traced_run_for(operands: Operands, settings: Settings) -> int:
    """Return the address of a traced run for this stack, or 0 to interpret it."""
    a, x = operands.a, operands.x
    largest = COMPLEX_SIZE if holds_complex(x) else REAL_SIZE
    if x.items < LEAST_ITEMS or a.rows > largest or settings.next_rates:
        return 0
    if settings.steps > _MOST_STEPS:
        return 0
    has_guess = operands.guess.address != 0
    return find_traced_run(
        settings.recipe,
        a.rows,
        operands.b.columns,
        x.kind,
        settings.in_single,
        has_guess,
    )


@kernel()
def try_traced_run(
    model: Model, call: Call, batch: Group, scratch: Pointer
) -> Remainder:
    """Run the call's traced kernel on a batch, and leave the items that it doubts."""
    operands, settings, log = operands_in(call), settings_in(call), log_in(call)
    figures = address_in(scratch)
    last_stop = min(last_step(settings), _MOST_STEPS)
    is_cut_short = last_stop < last_step(settings)
    most_steps = last_stop - 1 if is_cut_short else last_stop
    first_stop = 0 if settings.steps < 0 else last_stop
    stop = Limits(settings.rtol, first_stop, last_stop, log.history, log.capacity)
    pad(batch)
    run_at(int(call.options[TRACED_RUN]), (0, operands, stop, batch, figures))
    recipe = recipe_at(settings.recipe)
    of_start = program_at(recipe.start).products
    of_terms = program_at(recipe.terms).products if recipe.terms else 0
    of_step = program_at(recipe.step).products
    count = failure = 0
    for i in range(batch.size):
        item = item_in(batch, i)
        residual = peek_double(figures + 8 * i)
        taken = peek_double(figures + 8 * (BATCH + i))
        if residual >= 0.0 and taken <= most_steps:
            steps = int(taken)
            status = int(peek_double(figures + 8 * (2 * BATCH + i)))
            products = of_start + (of_terms + steps * of_step if steps else 0)
            note_end(
                log, item, Outcome(status, steps, residual, NEWTON_SCHULZ), products
            )
            failure = failure or status
        else:
            put_item(batch, count, item)
            count += 1
    return Remainder(count, failure)
