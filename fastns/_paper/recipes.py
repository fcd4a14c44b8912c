"""The programs of a run, in memory where kernels can read them.

They are never freed, because kernels on other threads hold their addresses.
"""

import functools
import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .._core.jit.interpreter import from_python
from .._core.jit.records import Record, finder_of
from . import composite, double, newton_schulz, recursive_omega, richardson
from .plans import FORMS
from .program import (
    FIRST_SCRATCH,
    MOST_SCRATCH,
    NAMES,
    NOTHING,
    A,
    G,
    Instruction,
    L,
    P,
    Writer,
)

EXPAND, NEWTON_SCHULZ, COMPOSITE, DOUBLE, RICHARDSON, RECURSIVE_RICHARDSON = range(6)
_METHODS = (
    (newton_schulz.expansion, newton_schulz.step),
    (newton_schulz.start, newton_schulz.step),
    (composite.start, composite.step),
    (double.start, double.step),
    (richardson.start, richardson.direct_step),
    (richardson.start, recursive_omega.recursive_step),
)


class Line(Record):
    """An `Instruction` as kernels read it."""

    target: int
    left: int
    right: int
    addend: int
    alpha: float
    beta: float
    unit: int
    span: int  # the lines that run side by side with it, itself included
    is_hermitian: int  # its product is, if A and G_0 are


class Program(Record):
    """The header of a program. Its lines start `LINE_BYTES` after it."""

    length: int
    products: int  # of two square matrices


class Recipe(Record):
    """The programs of a method at given orders, and the registers that they need."""

    start: int  # the addresses of programs
    start_at_guess: int  # for a θ_0 of the caller's
    step: int
    terms: int  # of the composite method, for fixed rates
    registers: int
    unused: int  # a bit for each square register that needs no room
    is_idle: int  # a step changes nothing


class Programs(NamedTuple):
    """The programs of a recipe as instructions, for tracing."""

    start: tuple[Instruction, ...]
    terms: tuple[Instruction, ...]
    step: tuple[Instruction, ...]
    has_guess: bool


LINE = np.dtype(list(Line.__annotations__.items()))
LINE_BYTES = LINE.itemsize
line_at, program_at, recipe_at = map(finder_of, (Line, Program, Recipe))
_KEPT: list[Any] = []
_KEYS: dict[int, Any] = {}


def _kept(array: Any) -> int:
    """Keep an array alive for good, and return its address."""
    _KEPT.append(array)
    return array.ctypes.data


def _recorded(
    write: Callable[..., None], units: int, *forms: Any
) -> tuple[Instruction, ...]:
    """Run a method's function on symbols, and return the program that it writes."""
    write(writer := Writer(units), *forms)
    return tuple(writer.program())


def _hermitian_products(instructions: tuple[Instruction, ...]) -> Iterator[bool]:
    """Yield whether each is a product that gives a polynomial in G_0 A, times G_0."""
    like_g = {G, P, L, NAMES.index("omega")}
    for x in instructions:
        is_like_g = x.left >= A and (x.right or x.left) in like_g
        (like_g.add if is_like_g else like_g.discard)(x.target)
        yield is_like_g and x.right != NOTHING


def _encoded(instructions: tuple[Instruction, ...]) -> int:
    """Keep a program where kernels can read it, and return its address."""
    lines: list[tuple[Any, ...]] = []
    for stage, group in itertools.groupby(instructions, lambda step: step.stage):
        steps = list(group)
        lines += [(*step[:-1], len(steps) if stage else 1) for step in steps]
    flags = _hermitian_products(instructions)
    lines = [(*line, flag) for line, flag in zip(lines, flags, strict=True)]
    products = sum(x.right != NOTHING and x.left >= A for x in instructions)
    header = len(lines), products, 0, 0, 0, 0, 0, 0, 0
    return _kept(np.array([header, *lines], LINE))


@functools.cache
def terms_address(rates: tuple[int, ...], units: int) -> int:
    """Return the address of the composite terms' program, for these keys of `FORMS`."""
    return _encoded(_recorded(composite.terms, units, [FORMS[x] for x in rates]))


@functools.cache
def recipe_address(
    method: int, n: int, q: int, rates: tuple[int, ...], units: int
) -> int:
    """Return the address of a `Recipe`. The orders and rates are keys of `FORMS`."""
    start = at_guess = _recorded(_METHODS[method][0], units, FORMS[n])
    step = _recorded(_METHODS[method][1], units, FORMS[n], FORMS[q])
    if method in (RICHARDSON, RECURSIVE_RICHARDSON):
        at_guess = _recorded(richardson.start, units, FORMS[n], True)
    # Composite terms may change at each step. `residual_as_returned` borrows three.
    spare = MOST_SCRATCH * units if method == COMPOSITE else 3
    named = {name for line in (*start, *step) for name in line[:4]}
    registers = max(max(named, default=0) + 1, FIRST_SCRATCH + spare)
    unused = set(range(P, FIRST_SCRATCH)) - named
    fields = (
        *map(_encoded, (start, at_guess, step)),
        terms_address(rates, units) if rates else 0,
        registers,
        sum(1 << name for name in unused),
        method == NEWTON_SCHULZ and FORMS[n].order == 1,
    )
    address = _kept(np.array(fields, np.int64))
    _KEYS[address] = method, n, q, rates
    return address


@from_python
def recipe_for_threads(recipe: int, units: int) -> int:
    """Return the address of the same recipe, written for so many threads."""
    return recipe_address(*_KEYS[recipe], units)


def programs_of(recipe: int, has_guess: bool) -> tuple[int, Programs]:
    """Return the method of the recipe at this address, and its programs."""
    method, n, q, rates = _KEYS[recipe]
    write_start, write_step = _METHODS[method]
    if has_guess:
        write_start = functools.partial(richardson.start, has_guess=True)
    start = _recorded(write_start, 1, FORMS[n])
    terms = _recorded(composite.terms, 1, [FORMS[x] for x in rates]) if rates else ()
    step = () if method == EXPAND else _recorded(write_step, 1, FORMS[n], FORMS[q])
    return method, Programs(start, terms, step, has_guess)


@functools.lru_cache(maxsize=256)
def products_in(recipe: int, steps: int) -> int:
    """Return the number of products, of any shape, in a run of so many steps."""
    start, terms, step, _ = programs_of(recipe, False)[1]
    once, each = (sum(x.right != NOTHING for x in y) for y in (start + terms, step))
    return once + steps * each
