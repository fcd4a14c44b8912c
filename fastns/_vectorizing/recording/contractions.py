"""NumPy's products of arrays. All come down to that of two real matrices."""

import functools
import math
import string
from collections import Counter
from typing import Any

import numpy as np

from .arrays import RULES, SymbolArray, as_symbols, rule_for, samples_of
from .refusals import refuse_function
from .terms import PRODUCT, ZERO, Step, Term, current

# From so many multiply-adds, a loop over columns is as fast as their code written out.
_LEAST_LOOPED = 150


def _written_out(left: Any, right: Any) -> Any:
    """Return the places of a product, with a step for each multiplication and sum."""
    places = np.zeros((len(left), right.shape[1]))
    columns = [[Term(int(x)) for x in column] for column in right.T]
    for i, row in enumerate(left):
        terms = [Term(int(x)) for x in row]
        for j, column in enumerate(columns):
            products = (x * y for x, y in zip(terms, column, strict=True))
            places[i, j] = sum(products, Term(ZERO)).place
    return places


def _looped(left: Any, right: Any) -> Any:
    """Return the places of a product, as one step that loops over right's columns."""
    recording = current()
    operands = tuple(map(int, (*left.flat, *right.flat)))
    step = Step(PRODUCT, operands, (*left.shape, right.shape[1]))
    source = recording.once(step, 2 * np.count_nonzero(left) + right.size)
    shape = len(left), right.shape[1]
    places = np.reshape(recording.entries_of(source, math.prod(shape)), shape)
    return np.where(left.any(axis=1, keepdims=True), places, ZERO)


def _is_plain_data(places: Any) -> bool:
    """Whether a matrix holds no constant. Only then can a loop run over it.

    A constant zero must not be multiplied, and any other would have to be copied.
    """
    return all(Term(int(x)).value is None for x in places.flatten().view(float))


def _repays_a_loop(left: Any, right: Any) -> bool:
    columns = right.shape[1]
    is_large = columns > 2 and np.count_nonzero(left) * columns >= _LEAST_LOOPED
    return bool(is_large) and _is_plain_data(right)


def _real_product(left: Any, right: Any) -> Any:
    """Return the places of the product of two real matrices, given by theirs."""
    if _repays_a_loop(left, right):
        return _looped(left, right)
    if _repays_a_loop(right.T, left.T):
        return _looped(right.T, left.T).T
    return _written_out(left, right)


def _matrix_product(a: Any, b: Any) -> Any:
    """Return the places of AB, for matrices that may be complex."""
    left, right = a.places, b.places
    if a.dtype.kind != "c" and b.dtype.kind != "c":
        return _real_product(left, right)
    if a.dtype.kind != "c":
        real, imag = np.hsplit(
            _real_product(left, np.hstack([right.real, right.imag])), 2
        )
    elif b.dtype.kind != "c":
        real, imag = np.vsplit(
            _real_product(np.vstack([left.real, left.imag]), right), 2
        )
    elif _is_plain_data(left) and not _is_plain_data(right):
        return _matrix_product(b.T, a.T).T
    else:
        as_real = np.block([[left.real, (-a.imag).places], [left.imag, left.real]])
        stacked = np.vstack([right.real, right.imag])
        real, imag = np.vsplit(_real_product(as_real, stacked), 2)
    return real + 1j * imag


@rule_for(np.matmul, np.linalg.matmul)
def _matmul(x1: Any, x2: Any) -> SymbolArray:
    expected = np.asarray(np.matmul(*samples_of((x1, x2))))
    a, b = as_symbols(x1), as_symbols(x2)
    a, b = a[None] if a.ndim == 1 else a, b[:, None] if b.ndim == 1 else b
    stack = np.broadcast_shapes(a.shape[:-2], b.shape[:-2])
    a, b = (np.broadcast_to(x, stack + x.shape[-2:]) for x in (a, b))
    places = [_matrix_product(a[i], b[i]) for i in np.ndindex(stack)]
    dtype = float if expected.dtype.kind == "b" else expected.dtype
    product = SymbolArray(np.reshape(places, expected.shape), dtype)
    return product.astype(expected.dtype, copy=False)


@rule_for(np.tensordot)
def _tensordot(a: Any, b: Any, axes: Any = 2) -> Any:
    shape = np.tensordot(samples_of(a), samples_of(b), axes).shape
    a, b = as_symbols(a), as_symbols(b)
    if isinstance(axes, int):
        axes = range(-axes, 0), range(axes)
    of_a, of_b = (list(np.atleast_1d(x)) for x in axes)
    inner = math.prod(a.shape[i] for i in of_a)
    a = np.moveaxis(a, of_a, range(-len(of_a), 0))
    b = np.moveaxis(b, of_b, range(len(of_b)))
    return (a.reshape(-1, inner) @ b.reshape(inner, -1)).reshape(shape)


def _summed_with(axis_of_b: int) -> Any:
    """Return the rule that sums over a's last axis and this one of b, or its only."""

    def product(a: Any, b: Any) -> Any:
        a, b = as_symbols(a), as_symbols(b)
        if not (a.ndim and b.ndim):
            return a * b
        return _tensordot(a, b, (-1, max(axis_of_b, -b.ndim)))

    return product


RULES[np.dot], RULES[np.inner] = _summed_with(-2), _summed_with(-1)
RULES[np.vdot] = lambda a, b: as_symbols(a).ravel().conj() @ as_symbols(b).ravel()
RULES[np.linalg.multi_dot] = lambda arrays: functools.reduce(np.matmul, arrays)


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
    return SymbolArray(from_a, a.dtype) * SymbolArray(from_b, b.dtype)


@rule_for(np.cross, np.linalg.cross)
def _cross(a: Any, b: Any, *, axis: int = -1) -> Any:
    a, b = (np.moveaxis(as_symbols(x), axis, -1) for x in (a, b))
    if a.shape[-1] == b.shape[-1] == 2:
        return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]
    if not a.shape[-1] == b.shape[-1] == 3:
        raise ValueError(f"np.cross needs two vectors of 3, not {a.shape}, {b.shape}")
    ahead, behind = [1, 2, 0], [2, 0, 1]
    product = a[..., ahead] * b[..., behind] - a[..., behind] * b[..., ahead]
    return np.moveaxis(product, -1, axis)


@rule_for(np.linalg.matrix_power)
def _matrix_power(a: Any, n: int) -> Any:
    a = as_symbols(a)
    identities = np.linalg.matrix_power(samples_of(a), 0)
    if n < 0:
        return _matrix_power(np.linalg.inv(a), -n)
    if n < 2:
        return a.copy() if n else as_symbols(identities)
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
    x = SymbolArray(np.einsum(f"{letters}->{wanted}{others}", x.places), x.dtype)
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
    dtype = np.einsum(subscripts, *samples_of(operands)).dtype
    arrays = list(map(as_symbols, operands))
    letters, output = _spelled_out(subscripts, arrays)
    if len(arrays) == 1:  # a view, if nothing is summed
        return _arranged(arrays[0], letters[0], output).astype(dtype, copy=False)
    lengths: dict[str, int] = {}
    for own, x in zip(letters, arrays, strict=True):
        for letter, length in zip(own, x.shape, strict=True):
            lengths[letter] = max(length, lengths.get(letter, 0))
    arrays = [
        np.broadcast_to(x, [lengths[letter] for letter in own])
        for own, x in zip(letters, arrays, strict=True)
    ]
    result, own = arrays[0], letters[0]
    for i in range(1, len(arrays)):
        needed = output + "".join(letters[i + 1 :])
        result, own = _contracted(result, own, arrays[i], letters[i], needed)
    return _arranged(result, own, output).astype(dtype)
