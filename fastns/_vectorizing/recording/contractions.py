"""NumPy's products of arrays. All come down to that of two real matrices.

A sum starts from +0 and fuses its products, as BLAS's do. It skips constant zeros,
unless the recording is DENSE. That is right for finite numbers only, so an item is left
if what was skipped is not finite.
"""

import functools
import math
import string
from collections import Counter
from typing import Any

import numpy as np

from .arrays import Symbols, as_symbols, map_entries, rule_for, samples_of, symbols_at
from .entrywise import as_integer, exact, is_finite
from .refusals import refuse_function
from .terms import (
    DENSE,
    ENTRY,
    FMA,
    PRODUCT,
    TOTAL,
    ZERO,
    Recording,
    Step,
    Term,
    computed,
    current,
    doubt_where,
)

# From so many multiply-adds, a loop over columns is as fast as their code written out.
_LEAST_LOOPED = 150
# The steps whose result is finite only if all their operands are.
_SPREADING = "add", "subtract", "multiply", "negative", "absolute", "to_single", FMA


def _written_out(left: Any, right: Any, in_left: Any, in_right: Any) -> Any:
    """Return the places of a product, with a step for each term that is not skipped."""
    places = np.zeros((len(left), right.shape[1]))
    for i, j in np.ndindex(places.shape):
        total = Term(ZERO)
        for k in np.flatnonzero(in_left[i] & in_right[:, j]).tolist():
            total = computed(FMA, Term(int(left[i, k])), Term(int(right[k, j])), total)
        places[i, j] = total.place
    return places


def _looped(left: Any, right: Any, in_left: Any) -> Any:
    """Return the places of a product, as one step that loops over right's columns."""
    recording = current()
    left = np.where(in_left, left, ZERO)
    operands = tuple(map(int, (*left.flat, *right.flat)))
    step = Step(PRODUCT, operands, (*left.shape, right.shape[1]))
    source = recording.once(step, 2 * np.count_nonzero(in_left) + right.size)
    shape = len(left), right.shape[1]
    places = np.reshape(recording.entries_of(source, math.prod(shape)), shape)
    return np.where(in_left.any(axis=1, keepdims=True), places, ZERO)


def _is_plain_data(places: Any) -> bool:
    """Whether a matrix holds no constant, which a loop over it would have to copy."""
    return all(Term(int(x)).value is None for x in places.flatten().view(float))


def _repays_a_loop(in_left: Any, right: Any) -> bool:
    columns = right.shape[1]
    is_large = columns > 2 and np.count_nonzero(in_left) * columns >= _LEAST_LOOPED
    return bool(is_large) and _is_plain_data(right)


def _multiplied(left: Any, right: Any) -> tuple[Any, Any]:
    """Return where each factor is not skipped, and note what its zeros stand beside."""
    recording = current()
    constants = [
        np.reshape([recording.values.get(x, 1.0) for x in y.ravel().tolist()], y.shape)
        for y in (left, right)
    ]
    if recording.generality == DENSE or not all(
        np.isfinite(x).all() for x in constants
    ):
        return np.ones(left.shape, bool), np.ones(right.shape, bool)
    in_left, in_right = (x != 0 for x in constants)
    beside = {*left[:, ~in_right.all(axis=1)].flat, *right[~in_left.all(axis=0)].flat}
    if data := sorted(set(map(int, beside)) - recording.values.keys()):
        step = Step(TOTAL, (recording.skipped.place, *data))
        recording.skipped = Term(recording.append(step))
    return in_left, in_right


def _real_product(left: Any, right: Any) -> Any:
    """Return the places of the product of two real matrices, given by theirs."""
    in_left, in_right = _multiplied(left, right)
    # A loop skips the constant ZERO, so it cannot serve where that is to count.
    if _repays_a_loop(in_left, right) and (left[in_left] != ZERO).all():
        return _looped(left, right, in_left)
    if _repays_a_loop(in_right, left.T) and (right[in_right] != ZERO).all():
        return _looped(right.T, left.T, in_right.T).T
    return _written_out(left, right, in_left, in_right)


def _factors_of(recording: Recording, entry: Step) -> list[int]:
    """Return the places that are multiplied for one entry of a looped product."""
    product = recording.steps[entry.operands[0]]
    if product.name != PRODUCT:
        return []
    rows, inner, columns = product.detail
    i, j = divmod(entry.detail, columns)
    row = product.operands[i * inner : (i + 1) * inner]
    column = product.operands[rows * inner + j :: columns]
    return [
        x for pair in zip(row, column, strict=True) if pair[0] != ZERO for x in pair
    ]


def doubt_what_was_skipped(first: int) -> None:
    """Leave the items in which a skipped zero has met a number that is not finite.

    A number needs no look if it is sure to spoil a later one that gets a look. The
    path's own steps start at ``first``.
    """
    recording = current()
    steps, covered = recording.steps, set[int]()
    totals = [x for x in range(first, len(steps)) if steps[x].name == TOTAL]
    wanted = {x for place in totals for x in steps[place].operands[1:]}
    looks = set()
    for place in range(max(wanted, default=0), 0, -1):
        if place in wanted and place not in covered:
            looks.add(place)
        elif place not in covered:
            continue
        if steps[place].name in _SPREADING:
            covered.update(steps[place].operands)
        elif steps[place].name == ENTRY:
            covered.update(_factors_of(recording, steps[place]))
    for place in totals:
        earlier, *own = steps[place].operands
        steps[place] = Step(TOTAL, (earlier, *(x for x in own if x in looks)))
        looks.difference_update(own)
    recording.skips_zeros |= bool(totals)
    doubt_where(~is_finite(recording.skipped))


def _matrix_product(a: Any, b: Any) -> Any:
    """Return the places of AB, for matrices that are both real or both complex."""
    left, right = a.places, b.places
    if a.dtype.kind != "c":
        return _real_product(left, right)
    current().has_loose_zeros = True
    if _is_plain_data(left.real) and not _is_plain_data(right.real):
        return _matrix_product(b.T, a.T).T
    if not right.imag.any() and current().generality != DENSE:
        _multiplied(np.hstack([left.real, left.imag]), np.vstack([right.imag] * 2))
        product = _real_product(np.vstack([left.real, left.imag]), right.real)
    else:
        as_real = np.block([[left.real, (-a.imag).places], [left.imag, left.real]])
        product = _real_product(as_real, np.vstack([right.real, right.imag]))
    real, imag = np.vsplit(product, 2)
    return real + 1j * imag


def _in_double(a: Symbols, b: Symbols) -> Symbols:
    """Return the product of two stacks of matrices, in double precision."""
    dtype = complex if "c" in (a.dtype.kind, b.dtype.kind) else float
    stack = np.broadcast_shapes(a.shape[:-2], b.shape[:-2])
    current().count_entries(math.prod(stack) * a.shape[-2] * b.shape[-1])
    a, b = (
        symbols_at(np.broadcast_to(x.places, stack + x.shape[-2:]), dtype)
        for x in (a, b)
    )
    places = [_matrix_product(a[i], b[i]) for i in np.ndindex(stack)]
    return symbols_at(np.reshape(places, (*stack, a.shape[-2], b.shape[-1])), dtype)


@rule_for(np.matmul, np.linalg.matmul)
def _matmul(x1: Any, x2: Any) -> Symbols:
    a, b = as_symbols(x1), as_symbols(x2)
    a, b = a[None] if a.ndim == 1 else a, b[:, None] if b.ndim == 1 else b
    dtype, product = np.result_type(a.dtype, b.dtype), _in_double(a, b)
    if dtype.kind not in "iu":
        return product
    map_entries(exact, float, _in_double(abs(a.astype(float)), abs(b.astype(float))))
    return map_entries(lambda x: as_integer(x, dtype), dtype, product)


@rule_for(np.tensordot)
def _tensordot(a: Any, b: Any, axes: Any = 2) -> Any:
    a, b = as_symbols(a), as_symbols(b)
    if isinstance(axes, int):
        axes = range(-axes, 0), range(axes)
    of_a, of_b = (list(np.atleast_1d(x)) for x in axes)
    inner = math.prod(a.shape[i] for i in of_a)
    a = np.moveaxis(a, of_a, range(-len(of_a), 0))
    b = np.moveaxis(b, of_b, range(len(of_b)))
    return a.reshape(-1, inner) @ b.reshape(inner, -1)


def _summed_with(axis_of_b: int) -> Any:
    """Return the rule that sums over a's last axis and this one of b, or its only."""

    def product(a: Any, b: Any) -> Any:
        a, b = as_symbols(a), as_symbols(b)
        if not (a.ndim and b.ndim):
            return a * b
        return _tensordot(a, b, (-1, max(axis_of_b, -b.ndim)))

    return product


rule_for(np.dot)(_summed_with(-2))
rule_for(np.inner)(_summed_with(-1))


@rule_for(np.vdot)
def _vdot(a: Any, b: Any) -> Any:
    return as_symbols(a).ravel().conj() @ as_symbols(b).ravel()


@rule_for(np.linalg.multi_dot)
def _multi_dot(arrays: Any) -> Any:
    return functools.reduce(np.matmul, map(as_symbols, arrays))


@rule_for(np.vecdot, np.linalg.vecdot)
def _vecdot(x1: Any, x2: Any) -> Any:
    return (as_symbols(x1).conj()[..., None, :] @ as_symbols(x2)[..., None])[..., 0, 0]


@rule_for(np.outer, np.linalg.outer)
def _outer(a: Any, b: Any) -> Any:
    return as_symbols(a).reshape(-1, 1) * as_symbols(b).ravel()


@rule_for(np.kron)
def _kron(a: Any, b: Any) -> Any:
    a, b = as_symbols(a), as_symbols(b)
    from_a = np.kron(a.places, np.ones(b.shape))
    from_b = np.kron(np.ones(a.shape), b.places)
    return symbols_at(from_a, a.dtype) * symbols_at(from_b, b.dtype)


@rule_for(np.cross, np.linalg.cross)
def _cross(a: Any, b: Any, *, axis: int = -1) -> Any:
    a, b = (np.moveaxis(as_symbols(x), axis, -1) for x in (a, b))
    if a.shape[-1] == b.shape[-1] == 2:
        return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]
    if not a.shape[-1] == b.shape[-1] == 3:
        refuse_function("np.cross of a vector of 2 with one of 3")
    ahead, behind = [1, 2, 0], [2, 0, 1]
    product = a[..., ahead] * b[..., behind] - a[..., behind] * b[..., ahead]
    return np.moveaxis(product, -1, axis)


@rule_for(np.linalg.matrix_power, is_sampled=False)
def _matrix_power(a: Any, n: int) -> Any:
    a = as_symbols(a)
    identities = np.linalg.matrix_power(samples_of(a), 0)
    if n < 0:
        return _matrix_power(np.linalg.inv(a), -n)
    if n < 2:
        return a if n else as_symbols(identities)
    half = _matrix_power(a, n // 2)
    return half @ half @ a if n % 2 else half @ half


def _spelled_out(subscripts: str, operands: list[Any]) -> tuple[list[str], str]:
    """Return the letters of each operand and of the result, without any "..."."""
    inputs, arrow, output = subscripts.replace(" ", "").partition("->")
    if not arrow:
        counts = Counter(filter(str.isalpha, inputs))
        output = "..." + "".join(sorted(x for x in counts if counts[x] == 1))
    spare = "".join(x for x in string.ascii_letters if x not in subscripts)
    letters, most = [], 0
    for own, operand in zip(inputs.split(","), operands, strict=True):
        count = operand.ndim - len(own.replace("...", ""))
        letters.append(own.replace("...", spare[:count][::-1]))
        most = max(most, count)
    return letters, output.replace("...", spare[:most][::-1])


def _arranged(x: Any, letters: str, wanted: str) -> Any:
    """Return an array with the wanted axes, in that order, summed over the others.

    Of axes that share a letter, the diagonal is taken.
    """
    others = "".join(dict.fromkeys(own for own in letters if own not in wanted))
    x = symbols_at(np.einsum(f"{letters}->{wanted}{others}", x.places), x.dtype)
    return x.sum(tuple(range(len(wanted), x.ndim))) if others else x


def _contracted(a: Any, of_a: str, b: Any, of_b: str, needed: str) -> tuple[Any, str]:
    """Return the product of two operands and its letters, which are those needed."""
    lengths = dict(zip(of_a + of_b, a.shape + b.shape, strict=True))
    shared = "".join(x for x in lengths if x in of_a and x in of_b and x in needed)
    inner = "".join(x for x in lengths if x in of_a and x in of_b and x not in needed)
    left = "".join(x for x in lengths if x not in of_b and x in needed)
    right = "".join(x for x in lengths if x not in of_a and x in needed)

    def as_matrices(x: Any, letters: str, *groups: str) -> Any:
        shape = [math.prod(map(lengths.__getitem__, group)) for group in groups]
        return _arranged(x, letters, "".join(groups)).reshape(shape)

    a = as_matrices(a, of_a, shared, left, inner)
    b = as_matrices(b, of_b, shared, inner, right)
    letters = shared + left + right
    return (a @ b).reshape([lengths[x] for x in letters]), letters


@rule_for(np.einsum)
def _einsum(subscripts: Any, *operands: Any, optimize: Any = False) -> Any:
    if not isinstance(subscripts, str):
        refuse_function("np.einsum without a string of subscripts")
    arrays = list(map(as_symbols, operands))
    letters, output = _spelled_out(subscripts, arrays)
    if len(arrays) == 1:  # a view, if nothing is summed
        return _arranged(arrays[0], letters[0], output)
    current().has_loose_zeros = True
    dtype = np.result_type(*(x.dtype for x in arrays))
    lengths: dict[str, int] = {}
    for own, x in zip(letters, arrays, strict=True):
        for letter, length in zip(own, x.shape, strict=True):
            lengths[letter] = max(length, lengths.get(letter, 0))
    arrays = [
        np.broadcast_to(x.astype(dtype), [lengths[letter] for letter in own])
        for own, x in zip(letters, arrays, strict=True)
    ]
    result, own = arrays[0], letters[0]
    for i in range(1, len(arrays)):
        needed = output + "".join(letters[i + 1 :])
        result, own = _contracted(result, own, arrays[i], letters[i], needed)
    return _arranged(result, own, output)
