"""The arrays of symbols that a vectorized function is given while it is recorded."""

import inspect
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from ..._tracing.symbols import Complex, partwise
from .entrywise import ENTRYWISE, ON_TRUTHS, truth
from .refusals import Untraceable, refuse_function, refuse_number
from .terms import Term, as_term, computed, current

# The traced form of each of NumPy's functions that is not in ENTRYWISE.
RULES: dict[Any, Callable[..., Any]] = {}
# The methods of an array that are NumPy's functions of the same name.
_METHODS = {
    *("all", "any", "clip", "conj", "conjugate", "cumsum", "diagonal", "dot", "max"),
    *(
        "mean",
        "min",
        "prod",
        "ravel",
        "repeat",
        "round",
        "squeeze",
        "std",
        "sum",
        "swapaxes",
    ),
    *("take", "trace", "var"),
}


class SymbolArray(NDArrayOperatorsMixin):
    """Stands for one item's array, or with no axes for a number.

    ``places`` is an array of the same shape, with the place of each entry's term. For a
    complex dtype it is complex, with a place in each part. So NumPy itself can index,
    broadcast and join symbols, and a slice shares its entries as a view does.
    """

    __slots__ = ("_recording", "dtype", "is_number", "places")

    def __init__(self, places: Any, dtype: Any) -> None:
        self.dtype = np.dtype(dtype)
        self.places = np.asarray(places, complex if self.dtype.kind == "c" else float)
        # NumPy's scalars are immutable, unlike its arrays with no axes.
        self.is_number = not self.places.ndim
        self._recording = current()

    def as_array(self) -> "SymbolArray":
        """Make it stand for an array even if it has no axes, and return it."""
        self.is_number = False
        return self

    @property  # type: ignore[misc]
    def __class__(self) -> Any:
        """Return the class that it stands for, so that ``isinstance`` answers alike."""
        return self.dtype.type if self.is_number else np.ndarray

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

    @property
    def T(self) -> "SymbolArray":
        """Return a view with the axes reversed."""
        return SymbolArray(self.places.T, self.dtype)

    @property
    def mT(self) -> "SymbolArray":
        """Return a view with the last two axes swapped."""
        return SymbolArray(self.places.mT, self.dtype)

    @property
    def real(self) -> "SymbolArray":
        """Return a view of the real parts."""
        return SymbolArray(self.places.real, self.dtype.type(0).real.dtype)

    @real.setter
    def real(self, value: Any) -> None:
        self.real[...] = value

    @property
    def imag(self) -> "SymbolArray":
        """Return a view of the imaginary parts."""
        return SymbolArray(self.places.imag, self.real.dtype)

    @imag.setter
    def imag(self, value: Any) -> None:
        self.imag[...] = value

    def copy(self, order: str = "C") -> "SymbolArray":
        """Return an array that shares no entries with this one."""
        return SymbolArray(self.places.copy(order), self.dtype)  # type: ignore[arg-type]

    def __copy__(self) -> "SymbolArray":
        return self.copy()

    def __deepcopy__(self, memo: Any) -> "SymbolArray":
        return self.copy()

    def reshape(self, *shape: Any, **options: Any) -> "SymbolArray":
        """Return its entries in another shape."""
        return SymbolArray(self.places.reshape(*shape, **options), self.dtype)

    def transpose(self, *axes: Any) -> "SymbolArray":
        """Return a view with the axes in another order."""
        return SymbolArray(self.places.transpose(*axes), self.dtype)

    def flatten(self, *order: Any) -> "SymbolArray":
        """Return a copy with one axis."""
        return SymbolArray(self.places.flatten(*order), self.dtype)

    def astype(self, dtype: Any, copy: bool = True) -> "SymbolArray":
        """Return a copy in another dtype, rounded to it."""
        dtype = np.dtype(dtype)
        if dtype == self.dtype:
            return self.copy() if copy else self
        return map_entries(_conversion(self.dtype, dtype), dtype, self)

    def entries(self) -> list[Any]:
        """Return each entry in C order, as a `Term` or a `Complex` of two."""
        current(self._recording)
        places = self.places.ravel().tolist()
        if self.dtype.kind == "c":
            return [Complex(Term(int(z.real)), Term(int(z.imag))) for z in places]
        return [Term(int(x)) for x in places]

    def __len__(self) -> int:
        return len(self.places)

    def __iter__(self) -> Iterator["SymbolArray"]:
        return (self[i] for i in range(len(self)))

    def __getitem__(self, index: Any) -> "SymbolArray":
        places = self.places[_constant_index(index)]
        part = SymbolArray(places, self.dtype)
        return part.as_array() if isinstance(places, np.ndarray) else part

    def __setitem__(self, index: Any, value: Any) -> None:
        self.places[_constant_index(index)] = (
            as_symbols(value).astype(self.dtype).places
        )

    def __repr__(self) -> str:
        return f"<symbols of shape {self.shape} and dtype {self.dtype}>"

    def __getattr__(self, name: str) -> Any:
        if name in _METHODS:
            return lambda *given, **options: getattr(np, name)(self, *given, **options)
        if hasattr(np.ndarray, name) and not name.startswith("_"):
            refuse_function(f"an array's .{name}")
        raise AttributeError(f"an array has no attribute {name!r}")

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


def _conversion(source: np.dtype[Any], target: np.dtype[Any]) -> Callable[..., Any]:
    """Return the function that converts an entry from one dtype to another."""
    if target.kind == "b":
        return (lambda z: z) if source.kind == "b" else truth
    if target.kind in "iu" and source.kind in "fc":
        refuse_function("a conversion of data to integers")
    if target.kind != "c" and source.kind == "c":
        raise Untraceable(
            "a complex value is stored as a real one, which loses its imaginary part",
            "take .real, or make the array complex",
        )
    require_supported(target)
    if target.char in "fF" and source.char not in "fF?":
        return lambda z: partwise(lambda part: computed("to_single", part), z)
    return lambda z: z


def require_supported(dtype: np.dtype[Any]) -> None:
    """Raise unless symbols can have this dtype."""
    if dtype.kind not in "biu" and dtype.char not in "fdFD":
        refuse_function(f"a value of dtype {dtype}")


def holds_symbols(value: Any) -> bool:
    """Whether a value is an array of symbols, or a nested list or tuple with one."""
    if isinstance(value, list | tuple):
        return any(map(holds_symbols, value))
    return isinstance(value, SymbolArray)


def map_leaves(function: Callable[[Any], Any], value: Any) -> Any:
    """Return nested lists and tuples with a function applied to what they hold."""
    if isinstance(value, list | tuple):
        members = [map_leaves(function, x) for x in value]
        return members if isinstance(value, list) else tuple(members)
    return function(value)


def samples_of(value: Any) -> Any:
    """Return a value with ones in place of its symbols.

    NumPy is given those to check a call, and to say what dtype its result has.
    """
    return map_leaves(
        lambda x: np.ones(x.shape, x.dtype) if isinstance(x, SymbolArray) else x, value
    )


def from_entries(entries: list[Any], shape: tuple[int, ...], dtype: Any) -> SymbolArray:
    """Return the array of these terms, numbers or complex pairs, in C order."""
    places: list[Any] = [as_term(z.real).place for z in entries]
    if np.dtype(dtype).kind == "c":
        places = [
            complex(x, as_term(z.imag).place)
            for x, z in zip(places, entries, strict=True)
        ]
    return SymbolArray(np.reshape(places, shape), dtype)


def as_symbols(value: Any) -> Any:
    """Return a value as an array of symbols. Numbers in it become constants."""
    if isinstance(value, SymbolArray):
        current(value._recording)
        return value
    if holds_symbols(value):
        places = map_leaves(lambda x: as_symbols(x).places, value)
        return SymbolArray(np.array(places), np.array(samples_of(value)).dtype)
    if hasattr(value, "unit") or isinstance(value, np.ma.MaskedArray | np.matrix):
        refuse_function(f"a constant of class {type(value).__name__}")
    array = np.asarray(value)
    require_supported(array.dtype)
    return from_entries(array.ravel().tolist(), array.shape, array.dtype)


def promoted(value: Any, dtype: np.dtype[Any]) -> SymbolArray:
    """Return an operand in a dtype to which NumPy promotes it.

    Only a Python number is rounded, since that takes the other operands' precision.
    """
    if type(value) in (int, float, complex) and dtype.kind in "fc":
        value = dtype.type(value)
    return SymbolArray(as_symbols(value).places, dtype)


def map_entries(function: Callable[..., Any], dtype: Any, *arrays: Any) -> SymbolArray:
    """Return a function of the arrays' entries, which broadcast, in this dtype."""
    shape = np.broadcast_shapes(*(x.shape for x in arrays))
    spread = (SymbolArray(np.broadcast_to(x.places, shape), x.dtype) for x in arrays)
    entries = list(map(function, *(x.entries() for x in spread)))
    return from_entries(entries, shape, dtype)


def _apply_entrywise(ufunc: Any, *given: Any) -> SymbolArray:
    samples = samples_of(given)
    dtype = ufunc(*samples).dtype
    # NumPy takes the sine of a truth value in float16, which has no use here.
    dtype = np.dtype(np.float32) if dtype == np.float16 else dtype
    common = np.result_type(
        *(np.asarray(x) if isinstance(x, list | tuple) else x for x in samples)
    )
    function = ENTRYWISE.get(ufunc)
    if common.kind == "b" and ufunc in ON_TRUTHS:
        function = ON_TRUTHS[ufunc]
    if function is None or (ufunc is np.reciprocal and common.kind in "biu"):
        refuse_function(f"np.{ufunc.__name__} of {common}")
    if dtype.kind in "iu" and dtype.itemsize < 4:  # doubles would not wrap round
        refuse_function(f"arithmetic in {dtype}")
    return map_entries(function, dtype, *(promoted(x, common) for x in given))


def _written_to(out: Any, result: SymbolArray) -> SymbolArray:
    """Return ``out`` with the result in it. A number is immutable, as in ``x += 1``."""
    if not isinstance(out, SymbolArray):
        refuse_number()
    if out.is_number:
        return result
    if not np.can_cast(result.dtype, out.dtype, "same_kind"):
        raise TypeError(f"cannot store a result of {result.dtype} in {out.dtype}")
    out[...] = result
    return out


def has_rule(function: Any) -> bool:
    """Whether one of NumPy's functions can be traced."""
    return any(function in table for table in (RULES, ENTRYWISE, ON_TRUTHS))


def rule_for(*functions: Any) -> Callable[[Any], Any]:
    """Enter a function as the traced form of these of NumPy's.

    A call with an argument that it has no parameter for is refused.
    """

    def register(rule: Any) -> Any:
        RULES.update(dict.fromkeys(functions, rule))
        return rule

    return register


def apply_rule(function: Any, given: Any, options: dict[str, Any]) -> Any:
    """Return the traced result of a call of one of NumPy's functions."""
    name = f"{getattr(function, '__module__', 'numpy')}.{function.__name__}"
    name = name.replace("numpy.", "np.")
    if not has_rule(function):
        refuse_function(name)
    options = dict(options)
    out = options.pop("out", None)
    if isinstance(function, np.ufunc) and (options or len(given) > function.nin):
        refuse_function(f"{name} with options")
    if function in RULES:
        try:
            inspect.signature(RULES[function]).bind(*given, **options)
        except TypeError as error:
            refuse_function(f"this call of {name} ({error})")
        result = RULES[function](*given, **options)
    else:
        result = _apply_entrywise(function, *given)
    if out is None:
        return result
    return _written_to(out[0] if isinstance(out, tuple) else out, result)
