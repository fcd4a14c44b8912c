"""The symbols that a vectorized function is given while it is recorded."""

import functools
import inspect
import math
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from ..._core.tracing.symbols import Complex, partwise
from .entrywise import (
    ENTRYWISE,
    ON_INTEGERS,
    ON_TRUTHS,
    UNROUNDED,
    as_integer,
    exact,
    is_finite,
    truncated,
    truth,
)
from .refusals import Untraceable, refuse_function, refuse_number
from .terms import ARITHMETIC, Term, as_term, computed, current, doubt_where

# The traced form of each of NumPy's functions that is not in ENTRYWISE.
RULES: dict[Any, Callable[..., Any]] = {}
# Those whose rule gives only the values. NumPy is asked for all else of the result.
_SAMPLED: set[Any] = set()
# The methods of an array that are NumPy's functions of the same name.
_METHODS = {"all", "any", "clip", "cumsum", "diagonal", "dot", "max", "mean", "min"}
_METHODS |= {"prod", "ravel", "repeat", "round", "squeeze", "std", "sum", "swapaxes"}
_METHODS |= {"take", "trace", "var"}
_ON_PLACES = {"copy", "flatten", "reshape", "transpose"}


class Symbols(NDArrayOperatorsMixin):
    """Stands for one item's array, or for a number. `symbols_at` makes one.

    ``places`` is an array of the same shape, with the place of each entry's term. For a
    complex dtype it is complex, with a place in each part. So NumPy itself can index,
    broadcast and join symbols, and a slice shares its entries as a view does.
    """

    __slots__ = ("_recording", "dtype", "places")

    def __init__(self, places: Any, dtype: np.dtype[Any]) -> None:
        self.places, self.dtype, self._recording = places, dtype, current()

    @property
    def shape(self) -> tuple[int, ...]:
        """Return the lengths of its axes."""
        return self.places.shape

    @property
    def ndim(self) -> int:
        """Return the number of its axes."""
        return self.places.ndim

    @property
    def size(self) -> int:
        """Return the number of its entries."""
        return self.places.size

    def moved(self, move: Callable[[Any], Any], dtype: Any = None) -> "Symbols":
        """Return the symbols that a function of the places picks or rearranges."""
        current(self._recording)
        places = move(self.places)
        if places is self.places and dtype in (None, self.dtype):
            return self
        return symbols_at(places, self.dtype if dtype is None else dtype)

    @property
    def T(self) -> "Symbols":
        """Return a view with the axes reversed."""
        return self.moved(lambda x: x.T)

    @property
    def real(self) -> "Symbols":
        """Return a view of the real parts."""
        return self.moved(np.real, self.dtype.type(0).real.dtype)

    @real.setter
    def real(self, value: Any) -> None:
        self.real[...] = value

    @property
    def imag(self) -> "Symbols":
        """Return a view of the imaginary parts."""
        return self.moved(np.imag, self.real.dtype)

    @imag.setter
    def imag(self, value: Any) -> None:
        self.imag[...] = value

    def conjugate(self) -> Any:
        """Return the complex conjugate. As in NumPy, a real array is not copied."""
        return np.conjugate(self) if self.dtype.kind == "c" else self

    conj = conjugate

    def __copy__(self) -> "Symbols":
        return self.copy("K")

    def __deepcopy__(self, memo: Any) -> "Symbols":
        return self.copy("K")

    def astype(self, dtype: Any, order: Any = "K", *, copy: bool = True) -> "Symbols":
        """Return a copy in another dtype, rounded to it."""
        dtype = np.dtype(dtype)
        own = self
        if dtype != self.dtype:
            own = map_entries(_conversion(self.dtype, dtype), dtype, self)
            own, copy = laid_out_like(self.places, own), False
        return own.moved(lambda x: x.astype(x.dtype, order, copy=copy))

    def entries(self) -> list[Any]:
        """Return each entry in C order, as a `Term` or a `Complex` of two."""
        current(self._recording).count_entries(self.size)
        places = self.places.ravel().tolist()
        if self.dtype.kind == "c":
            return [Complex(Term(int(z.real)), Term(int(z.imag))) for z in places]
        return [Term(int(x)) for x in places]

    def __getitem__(self, index: Any) -> "Symbols":
        return self.moved(lambda x: x[_constant_index(index)])

    def __repr__(self) -> str:
        return f"<symbols of shape {self.shape} and dtype {self.dtype}>"

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(self.__class__, name):
            raise AttributeError(
                f"'numpy.{self.__class__.__name__}' object has no attribute {name!r}"
            )
        if name in _METHODS:
            return functools.partial(_apply_method, name, self)
        if name in _ON_PLACES:
            return lambda *given, **options: self.moved(
                lambda x: getattr(x, name)(*_constant_index(given), **options)
            )
        if name == "mT":
            return self.moved(lambda x: x.mT)
        refuse_function(f"an array's .{name}")

    def __bool__(self) -> NoReturn:
        raise Untraceable(
            "an if, a while, and, or, not, min() or max() depends on the data, which "
            "differ from item to item",
            "compute both results and choose with np.where(condition, x, y); use & | ~ "
            "for conditions, np.minimum and np.maximum, and loops of a fixed length",
        )

    def __float__(self) -> NoReturn:
        refuse_number()

    __int__ = __complex__ = __float__

    def __index__(self) -> NoReturn:
        _refuse_index()

    def __array__(self, dtype: Any = None, copy: Any = None) -> NoReturn:
        refuse_number()

    def __array_function__(
        self, function: Any, classes: Any, given: Any, options: Any
    ) -> Any:
        return apply_rule(function, given, options)

    def __array_ufunc__(
        self, ufunc: Any, method: str, *given: Any, **options: Any
    ) -> Any:
        if method != "__call__":
            refuse_function(f"np.{ufunc.__name__}.{method}")
        return apply_rule(ufunc, given, options)


class SymbolArray(Symbols):
    """Stands for an array, which may have no axes."""

    __slots__ = ()

    @property  # type: ignore[misc]
    def __class__(self) -> Any:
        """Return the class that it stands for, so that ``isinstance`` answers alike."""
        return np.ndarray

    def __len__(self) -> int:
        return len(self.places)

    def __iter__(self) -> Iterator[Symbols]:
        return map(self.__getitem__, range(len(self)))

    def __setitem__(self, index: Any, value: Any) -> None:
        current(self._recording)
        self.places[_constant_index(index)] = stored_as(value, self.dtype).places


class SymbolNumber(Symbols):
    """Stands for one of NumPy's scalars, which is immutable and has no length."""

    __slots__ = ()
    __iter__ = None  # or Python would iterate by indexing

    @property  # type: ignore[misc]
    def __class__(self) -> Any:
        """Return the class that it stands for, so that ``isinstance`` answers alike."""
        return self.dtype.type

    def __getattribute__(self, name: str) -> Any:
        if name == "__iter__":
            raise AttributeError(name)
        return object.__getattribute__(self, name)

    def __hash__(self) -> NoReturn:
        refuse_number()

    def __iadd__(self, other: Any) -> Any:
        return NotImplemented

    __isub__ = __imul__ = __itruediv__ = __ifloordiv__ = __imod__ = __iadd__
    __ipow__ = __iand__ = __ior__ = __ixor__ = __iadd__


def symbols_at(places: Any, dtype: Any) -> Symbols:
    """Return the symbols of these places: an array, or for a scalar a number."""
    dtype = np.dtype(dtype)
    kind = np.complex128 if dtype.kind == "c" else np.float64
    if isinstance(places, np.ndarray):
        return SymbolArray(places.astype(kind, copy=False), dtype)
    return SymbolNumber(kind(places), dtype)


def laid_out_like(model: Any, x: Symbols) -> Symbols:
    """Return a copy that is a number or has its axes in memory as the model has."""
    if not isinstance(model, np.ndarray):
        return symbols_at(x.places.flat[0], x.dtype)
    places = np.empty_like(model, x.places.dtype, subok=False)
    places[...] = x.places.reshape(model.shape)
    return SymbolArray(places, x.dtype)


def _refuse_index() -> NoReturn:
    raise Untraceable(
        "an index, a mask or a length depends on the data",
        "keep shapes and indices constant, and choose values with np.where, as in "
        "x = np.where(x < 0, 0, x)",
    )


def _constant_index(index: Any) -> Any:
    if holds_symbols(index):
        _refuse_index()
    return index


def _to_single(z: Any) -> Any:
    return partwise(lambda part: computed("to_single", part), z)


def _conversion(source: np.dtype[Any], target: np.dtype[Any]) -> Callable[..., Any]:
    """Return the function that converts an entry from one dtype to another."""
    if target.kind == "b":
        return truth
    if target.kind != "c" and source.kind == "c":
        raise Untraceable(
            "a complex value is stored as a real one, which loses its imaginary part",
            "take .real, or make the array complex",
        )
    require_supported(target)
    if np.can_cast(source, target):
        return lambda z: z
    if target.kind in "iu":
        return lambda x: as_integer(truncated(x) if source.kind == "f" else x, target)
    return _to_single


def require_supported(dtype: np.dtype[Any]) -> None:
    """Raise unless symbols can have this dtype."""
    if dtype.kind not in "biu" and dtype.char not in "fdFD":
        refuse_function(f"a value of dtype {dtype}")


def holds_symbols(value: Any) -> bool:
    """Whether a value is `Symbols`, or a nested list or tuple with some."""
    if isinstance(value, list | tuple):
        return any(map(holds_symbols, value))
    return isinstance(value, Symbols)


def map_leaves(function: Callable[[Any], Any], value: Any) -> Any:
    """Return nested lists and tuples with a function applied to what they hold."""
    if isinstance(value, list | tuple):
        members = [map_leaves(function, x) for x in value]
        return members if isinstance(value, list) else tuple(members)
    return function(value)


def _sample_of(x: Any) -> Any:
    if isinstance(x, SymbolNumber):
        return x.dtype.type(1)
    return np.ones_like(x.places, x.dtype) if isinstance(x, SymbolArray) else x


def samples_of(value: Any) -> Any:
    """Return a value with ones in place of its symbols.

    NumPy is given those to check a call, and to say what form its result has.
    """
    return map_leaves(_sample_of, value)


def from_entries(entries: list[Any], shape: tuple[int, ...], dtype: Any) -> Symbols:
    """Return the array of these terms, numbers or complex pairs, in C order."""
    places: list[Any] = [as_term(z.real).place for z in entries]
    if np.dtype(dtype).kind == "c":
        places = [
            complex(x, as_term(z.imag).place)
            for x, z in zip(places, entries, strict=True)
        ]
    return symbols_at(np.array(places).reshape(shape)[()], dtype)


def as_symbols(value: Any) -> Any:
    """Return a value as symbols. Numbers in it become constants."""
    if isinstance(value, Symbols):
        current(value._recording)
        return value
    if holds_symbols(value):
        places = map_leaves(lambda x: as_symbols(x).places, value)
        return symbols_at(np.array(places), np.array(samples_of(value)).dtype)
    if hasattr(value, "unit") or isinstance(value, np.ma.MaskedArray | np.matrix):
        refuse_function(f"a constant of class {type(value).__name__}")
    if hasattr(type(value), "reindex"):  # its arithmetic pairs entries by their labels
        refuse_function(f"a {type(value).__name__} without .to_numpy()")
    array, recording = np.asarray(value), current()
    require_supported(array.dtype)
    recording.count_entries(array.size)
    wide = array.astype(complex if array.dtype.kind == "c" else float, "C").ravel()
    places = [
        recording.own_constant(x, array.ndim > 0) for x in wide.view(float).tolist()
    ]
    own = symbols_at(np.array(places, float).view(wide.dtype), array.dtype)
    return laid_out_like(array if array.ndim else value, own)


def stored_as(value: Any, dtype: np.dtype[Any]) -> Symbols:
    """Return a value as an array of this dtype holds it."""
    if type(value) in (int, float) or (type(value) is complex and dtype.kind == "c"):
        value = dtype.type(value)
    return as_symbols(value).astype(dtype, copy=False)


def promoted(value: Any, dtype: np.dtype[Any]) -> Symbols:
    """Return an operand in a dtype to which NumPy promotes it.

    Only a Python number is rounded, since that takes the other operands' precision.
    """
    if type(value) in (int, float, complex) and dtype.kind in "fc":
        value = dtype.type(value)
    return symbols_at(as_symbols(value).places, dtype)


def with_exact_integers(x: Symbols) -> Symbols:
    """Return symbols as they are; leave an item if an integer has lost digits."""
    if x.dtype.kind in "iu" and x.dtype.itemsize == 8:
        for entry in x.entries():
            exact(entry)
    return x


def map_entries(function: Callable[..., Any], dtype: Any, *arrays: Any) -> Symbols:
    """Return a function of the arrays' entries, which broadcast, in this dtype."""
    shape = np.broadcast_shapes(*(x.shape for x in arrays))
    spread = (
        x if x.shape == shape else x.moved(lambda y: np.broadcast_to(y, shape))
        for x in arrays
    )
    entries = list(map(function, *(x.entries() for x in spread)))
    return from_entries(entries, shape, dtype)


def _for_dtypes(ufunc: Any, common: np.dtype[Any], dtype: np.dtype[Any]) -> Any:
    """Return a ufunc's function of entries in one dtype, with its result in another."""
    special = ON_TRUTHS if common.kind == "b" else {}
    special = ON_INTEGERS if dtype.kind in "iu" else special
    function = special.get(ufunc) or ENTRYWISE.get(ufunc)
    if function is None:
        refuse_function(f"np.{ufunc.__name__} of {common}")
    if dtype.kind in "iu":
        return lambda *entries: as_integer(function(*entries), dtype)
    if dtype == np.float32 and ufunc.__name__ in (*ARITHMETIC, "sqrt"):
        return functools.partial(computed, ufunc.__name__, in_single=True)
    if dtype.char in "fF" and ufunc not in UNROUNDED:
        return lambda *entries: _to_single(function(*entries))
    return function


def _apply_entrywise(ufunc: Any, *given: Any) -> Symbols:
    samples = [
        np.asarray(x) if isinstance(x, list | tuple) else x for x in samples_of(given)
    ]
    current().count_entries(math.prod(np.broadcast(*samples).shape))
    expected = ufunc(*samples)
    # NumPy takes the sine of a truth value in float16, which has no use here.
    dtype = np.dtype(np.float32) if expected.dtype == np.float16 else expected.dtype
    require_supported(dtype)
    common = np.result_type(*samples)
    operands = [promoted(x, common) for x in given]
    if dtype.kind in "biu" and all(np.result_type(x).kind in "biu" for x in samples):
        for x in operands:
            with_exact_integers(x if common.kind != "f" else symbols_at(x.places, int))
    function = _for_dtypes(ufunc, common, dtype)
    return laid_out_like(expected, map_entries(function, dtype, *operands))


def _written_to(out: Any, result: Symbols) -> Symbols:
    """Return ``out`` with the result in it."""
    if not isinstance(out, SymbolArray):
        refuse_number()
    if not np.can_cast(result.dtype, out.dtype, "same_kind"):
        raise TypeError(f"cannot store a result of {result.dtype} in {out.dtype}")
    out[...] = result
    return out


def has_rule(function: Any) -> bool:
    """Whether one of NumPy's functions can be traced."""
    return any(function in table for table in (RULES, ENTRYWISE, ON_TRUTHS))


def rule_for(*functions: Any, is_sampled: bool = True) -> Callable[[Any], Any]:
    """Enter a function as the traced form of these of NumPy's.

    A call with an argument that it has no parameter for is refused. If ``is_sampled``,
    NumPy checks each call on ones, and the result gets the form that it has there.
    """

    def register(rule: Any) -> Any:
        RULES.update(dict.fromkeys(functions, rule))
        _SAMPLED.update(functions if is_sampled else ())
        return rule

    return register


_signature_of = functools.cache(inspect.signature)


def _by_rule(function: Any, plain: Any, given: Any, options: dict[str, Any]) -> Any:
    """Return the result of a function in `RULES`. ``plain`` is its form for samples."""
    rule = RULES[function]
    try:
        _signature_of(rule).bind(*given, **options)
    except TypeError as error:
        refuse_function(f"this call of {_name_of(function)} ({error})")
    if function not in _SAMPLED:
        return rule(*given, **options)
    samples = samples_of(given)
    expected = plain(*samples, **{k: samples_of(x) for k, x in options.items()})
    result = rule(*given, **options)
    arrays = (x for x in samples if isinstance(x, np.ndarray))
    if any(np.may_share_memory(expected, x) for x in arrays):
        return result  # a view
    return laid_out_like(expected, result.astype(expected.dtype, copy=False))


def _name_of(function: Any) -> str:
    name = f"{getattr(function, '__module__', 'numpy')}.{function.__name__}"
    return name.replace("numpy.", "np.")


def _apply_method(name: str, *given: Any, **options: Any) -> Any:
    def plain(x: Any, *others: Any, **named: Any) -> Any:
        return getattr(x, name)(*others, **named)

    return apply_rule(getattr(np, name), given, options, plain)


def apply_rule(
    function: Any, given: Any, options: dict[str, Any], plain: Any = None
) -> Any:
    """Return the traced result of a call of one of NumPy's functions."""
    if not has_rule(function):
        refuse_function(_name_of(function))
    options = dict(options)
    out = options.pop("out", None)
    if isinstance(function, np.ufunc) and (options or len(given) > function.nin):
        refuse_function(f"{_name_of(function)} with options")
    if function in RULES:
        result = _by_rule(function, plain or function, given, options)
    else:
        result = _apply_entrywise(function, *given)
    if isinstance(result, Symbols) and "raise" in np.geterr().values():
        for entry in result.entries():  # the function has asked for an error there
            doubt_where(~is_finite(entry))
    if out is None:
        return result
    return _written_to(out[0] if isinstance(out, tuple) else out, result)
