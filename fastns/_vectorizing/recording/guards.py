"""The places from which a function has read, and the check that none has changed."""

import contextlib
import functools
from collections.abc import Callable, Iterable, Iterator
from types import CellType, FunctionType, MappingProxyType
from typing import Any

import numpy as np


class Missing:
    """Stands for the value of a name that is not set."""


class Variable:
    """A name among the attributes of an object, a class or a module."""

    def __init__(self, owner: Any, name: Any) -> None:
        self.owner, self.name = owner, name

    @property
    def namespace(self) -> Any:
        """Return the mapping that holds it."""
        return vars(self.owner)

    def reader(self) -> Callable[[], Any]:
        """Return a quick function that gives its value, or `Missing`."""
        return functools.partial(self.namespace.get, self.name, Missing)

    def write(self, value: Any) -> None:
        """Set it, or for `Missing` remove it. No code of the owner's runs."""
        if not isinstance(self.owner, type):
            self.namespace[self.name] = value
            if value is Missing:
                del self.namespace[self.name]
        elif value is Missing:
            type.__delattr__(self.owner, self.name)
        else:
            type.__setattr__(self.owner, self.name, value)


class Global(Variable):
    """A global of a function. An owner that is a dict holds the globals itself."""

    @property
    def namespace(self) -> Any:
        """Return the mapping that holds it."""
        owner = self.owner
        return owner.__globals__ if isinstance(owner, FunctionType) else owner


class Field(Variable):
    """An attribute outside any dict: a slot, or a function's defaults."""

    def place(self) -> tuple[Any, str]:
        """Return the object that has it as an attribute, and that name."""
        return self.owner, self.name

    def reader(self) -> Callable[[], Any]:
        """Return a quick function that gives its value, or `Missing`."""
        return functools.partial(getattr, *self.place(), Missing)

    def write(self, value: Any) -> None:
        """Set it, or for `Missing` remove it. No code of the owner's runs."""
        if value is Missing:
            object.__delattr__(*self.place())
        else:
            object.__setattr__(*self.place(), value)


def _contents_of(cell: CellType) -> Any:
    try:
        return cell.cell_contents
    except ValueError:  # not yet assigned
        return Missing


class ClosedOver(Field):
    """A variable that a function closes over. Its name is its place among those."""

    def place(self) -> tuple[Any, str]:
        """Return the object that has it as an attribute, and that name."""
        return self.owner.__closure__[self.name], "cell_contents"

    def reader(self) -> Callable[[], Any]:
        """Return a quick function that gives its value, or `Missing`."""
        return functools.partial(_contents_of, self.place()[0])


MAPPINGS = dict, MappingProxyType
_bytes_of = np.ndarray.tobytes


def copy_of(container: Any) -> Any:
    """Return what an array, a mapping or another container holds now."""
    if isinstance(container, np.ndarray):
        return np.array(container)
    return dict(container) if isinstance(container, MAPPINGS) else list(container)


def _summary_of(container: Any) -> Any:
    """Return plain data that changes whenever a container's contents do."""
    if isinstance(container, np.ndarray):
        return _bytes_of(container), container.shape, container.dtype
    values = container.values() if isinstance(container, MAPPINGS) else ()
    return [*map(id, container), *map(id, values)]


def fill(container: Any, contents: Any) -> None:
    """Make a container hold what `copy_of` has returned, as far as it can."""
    if isinstance(container, np.ndarray):
        if container.shape == contents.shape and container.flags.writeable:
            np.asarray(container)[...] = contents
    elif not isinstance(container, MappingProxyType):
        container.clear()
        (container.update if hasattr(container, "update") else container.extend)(
            contents
        )


def _is_same_number(x: Any, y: Any) -> bool:
    is_number = type(x) is type(y) and isinstance(x, int | float | str | np.floating)
    return is_number and bool(x) and x == y  # a zero may have the other sign


class Guards:
    """The values that some variables and containers had, at one moment.

    ``owners`` are objects whose count of attributes matters. Unless ``is_complete``,
    the function has also read what cannot be compared, or is too large to be.
    """

    def __init__(
        self,
        values: Iterable[tuple[Variable, Any]],
        contents: Iterable[tuple[Any, Any]],
        owners: Iterable[Any] = (),
        is_complete: bool = True,
    ) -> None:
        self._values, self._contents = list(values), list(contents)
        self.is_complete = is_complete
        self._summaries = [_summary_of(held) for _, held in self._contents]
        # `hold` runs at each call, so it reads the commonest things with no call.
        self._fields: list[tuple[Any, str, Any]] = []
        self._reads: list[tuple[Callable[[], Any], Any]] = []
        self._arrays: list[tuple[Any, Any]] = []
        self._others: list[tuple[Any, Any]] = []
        for variable, value in self._values:
            if isinstance(variable, Field) and value is not Missing:
                self._fields.append((*variable.place(), value))
            else:
                self._reads.append((variable.reader(), value))
        for (x, _), summary in zip(self._contents, self._summaries, strict=True):
            (self._arrays if type(x) is np.ndarray else self._others).append(
                (x, summary)
            )
        self._counts = [(vars(x), len(vars(x))) for x in owners]

    def __reduce__(self) -> Any:
        return Guards, (self._values, self._contents, (), False)

    @property
    def array_lengths(self) -> list[int]:
        """Return the lengths of the axes of the arrays among the containers."""
        return [n for _, x in self._contents for n in getattr(x, "shape", ())]

    def hold(self) -> bool:
        """Whether it is certain that nothing which the function read has changed."""
        try:
            for owner, name, value in self._fields:
                present = getattr(owner, name)
                if present is not value and not _is_same_number(present, value):
                    return False
        except (AttributeError, ValueError):  # a slot or a closure's cell is empty
            return False
        for read, value in self._reads:
            if read() is not value and not _is_same_number(read(), value):
                return False
        for x, summary in self._arrays:
            if (x.tobytes(), x.shape, x.dtype) != summary:  # as `_summary_of`
                return False
        for container, summary in self._others:
            if _summary_of(container) != summary:
                return False
        for namespace, count in self._counts:
            if len(namespace) != count:
                return False
        return self.is_complete

    def _write(self) -> "Guards":
        """Write the values where they have changed, and return those replaced."""
        values, contents = [], []
        for variable, value in self._values:
            if (present := variable.reader()()) is not value:
                values.append((variable, present))
                variable.write(value)
        for (x, held), summary in zip(self._contents, self._summaries, strict=True):
            if _summary_of(x) != summary:
                contents.append((x, copy_of(x)))
                fill(x, held)
        return Guards(values, contents)

    @contextlib.contextmanager
    def reinstated(self) -> Iterator[None]:
        """Give the enclosed code the values of that moment, if any has changed."""
        present = self._write()
        try:
            yield
        finally:
            present._write()


NO_GUARDS = Guards((), ())
