"""The symbols that a vectorized function is given while it is recorded."""

import functools
import inspect
import math
import operator
from collections.abc import Callable, Iterator
from typing import Any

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
from .paths import decided
from .refusals import Untraceable, refuse_function, refuse_number
from .terms import (
    ARITHMETIC,
    Recording,
    Term,
    as_term,
    computed,
    current,
    doubt_where,
    recording_into,
)

# The traced form of each function that is not in ENTRYWISE.
RULES: dict[Any, Callable[..., Any]] = {}
# Those whose rule gives only the values. NumPy is asked for all else of the result.
_SAMPLED: set[Any] = set()
# Those whose result may be a view of an argument, or that write to one.
ON_PLACES: set[Any] = set()
# Keywords that change nothing, by function.
_IGNORED: dict[Any, tuple[str, ...]] = {}
# The methods of an array that are NumPy's functions of the same name.
_METHODS = {"all", "any", "clip", "cumsum", "diagonal", "dot", "max", "mean", "min"}
_METHODS |= {"prod", "ravel", "repeat", "round", "squeeze", "std", "sum", "swapaxes"}
_METHODS |= {
    "take",
    "trace",
    "var",
    "argmax",
    "argmin",
    "argsort",
    "cumprod",
    "nonzero",
}
_MOVING_METHODS = {"copy", "flatten", "reshape", "transpose"}
_REDUCTIONS: dict[Any, Any] = {np.add: np.sum, np.multiply: np.prod, np.maximum: np.max}
_REDUCTIONS |= {np.minimum: np.min, np.logical_or: np.any, np.logical_and: np.all}
# A larger array that a function makes is taken to be a table of constants.
_LARGEST_NEW_ARRAY = 4096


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

    @shape.setter
    def shape(self, lengths: Any) -> None:
        self.places = self.places.reshape(lengths)

    @property
    def flat(self) -> "_Flat":
        """Return its entries in C order, to be read or assigned to."""
        return _Flat(self)

    @flat.setter
    def flat(self, value: Any) -> None:
        _Flat(self)[:] = value

    @property
    def ndim(self) -> int:
        """Return the number of its axes."""
        return self.places.ndim

    @property
    def size(self) -> int:
        """Return the number of its entries."""
        return self.places.size

    def adopt(self) -> Recording:
        """Return the present recording; move constants of an earlier one into it."""
        recording = current()
        if self._recording is not recording and (kept := self.as_kept()) is not None:
            self.places, self._recording = as_symbols(kept).places, recording
            recording.has_adopted = True
        return current(self._recording)

    def as_kept(self) -> Any:
        """Return the numbers of constants that outlast their recording, or None."""
        with recording_into(self._recording):
            if not self.is_constant:
                return None
            numbers = self.numbers().copy("K")
        return numbers[()] if isinstance(self, SymbolNumber) else numbers

    @property
    def is_constant(self) -> bool:
        """Whether it is the same for all items."""
        self.adopt()
        places = self.places.flat
        if self.dtype.kind == "c":
            places = self.places.flatten().view(float)
        return all(Term(int(x)).value is not None for x in places)

    def numbers(self) -> Any:
        """Return what constant symbols stand for, as a read-only array."""
        if not self.is_constant:
            refuse_number()
        values = [Term(int(x)).value for x in self.places.flatten().view(float)]
        array = np.empty_like(self.places, self.dtype)
        array[...] = np.array(values, float).view(self.places.dtype).reshape(self.shape)
        array.flags.writeable = False
        return array

    def moved(self, move: Callable[[Any], Any], dtype: Any = None) -> "Symbols":
        """Return the symbols that a function of the places picks or rearranges."""
        self.adopt()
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
        self.adopt().count_entries(self.size)
        places = self.places.ravel().tolist()
        if self.dtype.kind == "c":
            return [Complex(Term(int(z.real)), Term(int(z.imag))) for z in places]
        return [Term(int(x)) for x in places]

    def __getitem__(self, index: Any) -> "Symbols":
        if holds_symbols(index):
            return RULES[operator.getitem](self, index)
        return self.moved(lambda x: x[index])

    def __repr__(self) -> str:
        return f"<symbols of shape {self.shape} and dtype {self.dtype}>"

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(self.__class__, name):
            raise AttributeError(
                f"'numpy.{self.__class__.__name__}' object has no attribute {name!r}"
            )
        if name in _METHODS:
            return functools.partial(_apply_method, name, self)
        if name in _MOVING_METHODS:
            return lambda *given, **options: self.moved(
                lambda x: getattr(x, name)(*concrete(given), **options)
            )
        if name in ("itemsize", "nbytes", "flags"):
            return getattr(samples_of(self), name)
        if name in ("fill", "sort") and isinstance(self, SymbolArray):
            new = (lambda x: x) if name == "fill" else functools.partial(np.sort, self)
            return lambda *given, **options: self.__setitem__(
                ..., new(*given, **options)
            )
        if name == "view":
            return lambda: self[...]
        if name == "mT":
            return self.moved(lambda x: x.mT)
        refuse_function(f"an array's .{name}")

    def __bool__(self) -> bool:
        bool(samples_of(self))  # NumPy's error, for an array of several
        return bool(decided(self.astype(bool).entries()[0]))

    def __index__(self) -> int:
        operator.index(samples_of(self))
        return decided(self.entries()[0], is_index=True)

    def __float__(self) -> float:
        return float(self.numbers())

    def __int__(self) -> int:
        return int(self.numbers() if self.dtype.kind in "fc" else concrete(self))

    def __complex__(self) -> complex:
        return complex(self.numbers())

    def __format__(self, spec: str) -> str:
        return format(self.numbers()[()], spec) if spec else repr(self)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        return np.array(self.numbers(), dtype, copy=copy or None)

    def __array_function__(
        self, function: Any, classes: Any, given: Any, options: Any
    ) -> Any:
        return apply_rule(function, given, options)

    def __array_ufunc__(
        self, ufunc: Any, method: str, *given: Any, **options: Any
    ) -> Any:
        if method == "outer" and not options:
            x, y = map(as_symbols, given)
            return ufunc(x.reshape(x.shape + (1,) * y.ndim), y)
        if method == "reduce" and ufunc in _REDUCTIONS:
            return _REDUCTIONS[ufunc](*given, **{"axis": 0} | options)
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
        self.adopt()
        if holds_symbols(index):
            RULES[operator.setitem](self, index, value)
        else:
            self.places[index] = stored_as(value, self.dtype).places

    def __contains__(self, value: Any) -> bool:
        return bool((self == value).any())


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

    def __hash__(self) -> int:
        return hash(concrete(self) if self.dtype.kind in "biu" else self.numbers()[()])

    def __iadd__(self, other: Any) -> Any:
        return NotImplemented

    __isub__ = __imul__ = __itruediv__ = __ifloordiv__ = __imod__ = __iadd__
    __ipow__ = __iand__ = __ior__ = __ixor__ = __iadd__


class PythonNumber(SymbolNumber):
    """Stands for a `float`, an `int` or a `bool`. See python_numbers.py."""

    __slots__ = ()
    __hash__ = SymbolNumber.__hash__

    @property  # type: ignore[misc]
    def __class__(self) -> Any:
        """Return the class that it stands for, so that ``isinstance`` answers alike."""
        return type(self.dtype.type(0).item())


class _Flat:
    """Stands for an array's ``flat``."""

    def __init__(self, array: Any) -> None:
        self._array = array

    def __len__(self) -> int:
        return self._array.size

    def __iter__(self) -> Iterator[Symbols]:
        return map(self.__getitem__, range(len(self)))

    def __getitem__(self, index: Any) -> Symbols:
        return self._array.flatten()[index]

    def __setitem__(self, index: Any, value: Any) -> None:
        self._array.places.flat[concrete(index)] = stored_as(
            value, self._array.dtype
        ).places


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


def _concrete(x: Any) -> Any:
    if not isinstance(x, Symbols):
        return x
    if x.dtype.kind not in "biu":
        return x.numbers()[()]
    values = [decided(entry, x.dtype.kind != "b") for entry in x.entries()]
    return np.array(values, x.dtype).reshape(x.shape)[()]


def concrete(index: Any) -> Any:
    """Return indices, masks or lengths with the values that they have on this path."""
    return map_leaves(_concrete, index)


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
    return isinstance(value, Symbols | _Flat)


def map_leaves(function: Callable[[Any], Any], value: Any) -> Any:
    """Return nested lists and tuples with a function applied to what they hold."""
    if isinstance(value, list | tuple):
        members = [map_leaves(function, x) for x in value]
        return members if isinstance(value, list) else tuple(members)
    return function(value)


def _sample_of(x: Any) -> Any:
    x = x[:] if type(x) is _Flat else x
    if type(x) is PythonNumber:
        return x.__class__(1)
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
        value.adopt()
        is_pythons = type(value) is PythonNumber
        return SymbolNumber(value.places, value.dtype) if is_pythons else value
    if type(value) is _Flat:
        return value[:]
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
    if type(value) is PythonNumber and dtype.char in "fF":
        return value.astype(dtype)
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
    return any(
        function in table for table in (RULES, ENTRYWISE, ON_TRUTHS, ON_INTEGERS)
    )


def rule_for(
    *functions: Any, is_sampled: bool = True, ignored: tuple[str, ...] = ()
) -> Callable[[Any], Any]:
    """Enter a function as the traced form of these of NumPy's.

    A call with an argument that it has no parameter for is refused. If ``is_sampled``,
    NumPy checks each call on ones, and the result gets the form that it has there.
    """

    def register(rule: Any) -> Any:
        RULES.update(dict.fromkeys(functions, rule))
        _SAMPLED.update(functions if is_sampled else ())
        _IGNORED.update(dict.fromkeys(functions, ignored))
        return rule

    return register


_signature_of = functools.cache(inspect.signature)


def _by_rule(function: Any, plain: Any, given: Any, options: dict[str, Any]) -> Any:
    """Return the result of a function in `RULES`. ``plain`` is its form for samples."""
    rule = RULES[function]
    options = {k: x for k, x in options.items() if k not in _IGNORED.get(function, ())}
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


def _are_constant(value: Any) -> bool:
    """Whether any symbols in nested lists and tuples are the same for all items."""
    if isinstance(value, list | tuple):
        return all(map(_are_constant, value))
    return not holds_symbols(value) or as_symbols(value).is_constant


def _numbers_of(x: Any) -> Any:
    if not holds_symbols(x):
        return x
    numbers = as_symbols(x).numbers()
    return (
        numbers.item()
        if type(x) is PythonNumber
        else numbers[()]
        if isinstance(x, SymbolNumber)
        else numbers
    )


def _shares_memory(array: Any, value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(_shares_memory(array, x) for x in value)
    return isinstance(value, np.ndarray) and np.may_share_memory(array, value)


def as_new_array(result: Any, given: Any) -> Any:
    """Return a new, small array as symbols, so that it can be assigned to."""
    if (
        not isinstance(result, np.ndarray)
        or holds_symbols(result)
        or not is_plain(result)
    ):
        return result
    fits = result.dtype.char in "fdFD?ilq" and result.size <= _LARGEST_NEW_ARRAY
    return (
        as_symbols(np.asarray(result))
        if fits and not _shares_memory(result, given)
        else result
    )


def is_plain(array: Any) -> bool:
    """Whether an array has no arithmetic of its own, as a masked one has."""
    return type(array) is np.ndarray or hasattr(array, "stands_for_an_array")


def _of_constants(function: Any, given: Any, options: dict[str, Any]) -> Any:
    """Return NumPy's own result for arguments that are the same for all items."""
    given = map_leaves(_numbers_of, given)
    result = function(
        *given, **{k: map_leaves(_numbers_of, x) for k, x in options.items()}
    )
    return as_new_array(result, given)


def apply_rule(
    function: Any, given: Any, options: dict[str, Any], plain: Any = None
) -> Any:
    """Return the traced result of a call of one of NumPy's functions."""
    if function is np.where and len(given) == 1:
        function = np.nonzero
    options = dict(options)
    out = options.pop("out", None)
    out = out[0] if isinstance(out, tuple) else out
    is_ufunc = isinstance(function, np.ufunc)
    if is_ufunc and len(given) == function.nin + 1:
        *given, out = given
    wanted = options.pop("where", True) if is_ufunc else True
    if function not in ON_PLACES and _are_constant((given, *options.values())):
        result = _of_constants(plain or function, given, options)
    elif not has_rule(function):
        refuse_function(_name_of(function))
    elif is_ufunc and options.keys() - {"dtype"}:
        refuse_function(f"{_name_of(function)} with options")
    elif function in RULES:
        result = _by_rule(function, plain or function, given, options)
    else:
        dtype = options.get("dtype")
        result = _apply_entrywise(
            function, *(stored_as(x, np.dtype(dtype)) if dtype else x for x in given)
        )
    if wanted is not True and out is not None:
        result = np.where(as_symbols(wanted), result, out)
    if isinstance(result, Symbols) and "raise" in np.geterr().values():
        for entry in result.entries():  # the function has asked for an error there
            doubt_where(~is_finite(entry))
    if out is None:
        return result
    return _written_to(out, as_symbols(result))
