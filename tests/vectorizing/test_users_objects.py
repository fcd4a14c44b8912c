"""A vectorized function runs on the user's own objects, and follows their changes."""

import abc
import collections
import dataclasses
import enum
import functools
import gc
import numbers
import pickle
import sys
import weakref
from collections.abc import Iterable, Sized
from types import ModuleType, SimpleNamespace

import numba
import numpy as np
import pandas as pd
import pytest

import fastns
from fastns._vectorizing.kernels import linking

from ..support import run_script
from .oracle import assert_as_numpy

GAIN = 1.0
X = np.array([[1.0, 2], [3, 5]])


class Scheme(enum.Enum):
    EULER = 1
    HEUN = 2


@dataclasses.dataclass(frozen=True, slots=True)
class Key:
    name: str


class Token:
    pass


@functools.singledispatch
def factor_of(value):
    return 1


factor_of.register(Token, lambda value: 7)


def test_identities():
    scheme, token, activation = Scheme.HEUN, Token(), np.tanh
    table, chosen = {Key("a"): 3, Scheme.HEUN: 5, np.tanh: 11}, {token}
    model = SimpleNamespace(activation=np.tanh, module=np)

    def function(x):
        assert scheme is Scheme.HEUN
        assert token in chosen
        assert activation is np.tanh is model.activation
        assert model.module is np
        assert type(Token) is type
        return (
            x * table[Key("a")] * table[scheme] * factor_of(token) * table[activation]
        )

    assert_as_numpy(function, "(n)->(n)", X)
    assert model.activation is np.tanh


def test_a_dead_proxy_within_reach():
    model = SimpleNamespace(gain=2.0, parent=weakref.proxy(Token()))
    assert_as_numpy(lambda x: x * vars(model)["gain"], "(n)->(n)", X)


def test_classes_and_their_constants():
    settings = collections.namedtuple("Settings", "gain")(np.ones((2, 2)))

    class Base(abc.ABC):
        SCALE = 2.0

        @abc.abstractmethod
        def __call__(self, x): ...

        @staticmethod
        def direction(angle, turn=X):
            import numpy

            return turn.dot(numpy.array([np.cos(angle), np.sin(angle)]))

    class Model(Base):
        def __call__(self, x):
            return settings.gain.dot(super().direction(x.sum())) * self.SCALE

    function = assert_as_numpy(Model(), "(n)->(k)", X)
    Base.SCALE, settings.gain[0] = 5.0, 0
    np.testing.assert_allclose(function(X), [function.pyfunc(x) for x in X])


def test_a_symbol_looks_like_its_value():
    def function(x):
        def facts(y):
            return [
                *(hasattr(y, name) for name in ("__len__", "__iter__", "dot", "keys")),
                *(
                    isinstance(y, kind)
                    for kind in (Iterable, Sized, numbers.Real, float)
                ),
                *(np.iterable(y), np.isscalar(y), type(y) is np.ndarray),
                type(y) in (float, np.float64),
            ]

        values = x, x[0], x.sum(), x[0] * 2, np.asarray(x[0]), x[0] > 0, X
        return np.array(list(map(facts, values)))

    assert_as_numpy(function, "(n)->(m,k)", X)


@dataclasses.dataclass(slots=True)
class Slotted:
    gain: float = 1.0


class Holder:
    shared = 1.0

    def __init__(self):
        self._gain = 1.0

    @property
    def gain(self):
        return self._gain * self.shared


def _changes():
    """Yield functions of a gain, and a way to make that 3."""
    module, array, series = ModuleType("settings"), np.ones(2), pd.Series({"k": 1.0})
    table, values, large = {"k": [1.0]}, [], np.ones(1_000_000)
    slotted, holder, plain, fields = Slotted(), Holder(), SimpleNamespace(), Slotted()
    module.gain = gain = 1.0

    def set_gain():
        nonlocal gain
        gain = 3.0

    def by_default(x, k=1.0):
        return x * k

    def imports(x):
        from tests.vectorizing.test_users_objects import Holder

        return x * Holder.imported

    Holder.imported = 1.0
    inner = fastns.vectorize(lambda x: x * array[1], signature="()->()")
    yield lambda x: x * GAIN, lambda: globals().update(GAIN=3.0)
    yield lambda x: x * gain, set_gain
    yield lambda x: x * array[0], lambda: array.put(0, 3)
    yield lambda x: x * inner(1.0), lambda: array.put(1, 3)
    yield lambda x: x * large[77], lambda: large.put(77, 3)
    yield lambda x: x * table["k"][0], lambda: table["k"].insert(0, 3)
    yield lambda x: x * (1 + sum(values)), lambda: values.append(2)
    yield lambda x: x * series["k"], lambda: series.update({"k": 3.0})
    yield lambda x: x * module.gain, lambda: setattr(module, "gain", 3)
    yield lambda x: x * slotted.gain, lambda: setattr(slotted, "gain", 3)
    yield lambda x: x * holder.gain, lambda: setattr(holder, "shared", 3)
    yield lambda x: x * getattr(plain, "k", 1), lambda: setattr(plain, "k", 3)
    yield lambda x: x * dataclasses.astuple(fields)[0], lambda: fields.__init__(3)
    yield lambda x: by_default(x), lambda: setattr(by_default, "__defaults__", (3,))
    yield imports, lambda: setattr(Holder, "imported", 3)


def test_every_kind_of_change_is_followed(monkeypatch):
    monkeypatch.setitem(globals(), "GAIN", 1.0)
    for number, (function, change) in enumerate(_changes()):
        vectorized = fastns.vectorize(function, signature="()->()")
        assert vectorized(2.0) == vectorized(2.0) == 2, number
        change()
        assert vectorized(2.0) == 6, number


def test_an_unchanged_function_is_not_run_again():
    model = Holder()
    model.state, model.table = np.zeros(1_000_000), np.eye(2)
    function = fastns.vectorize(
        lambda x: model.table @ x * model.gain, signature="(n)->(n)"
    )
    function(X)
    model.state, model._gain = model.state + 1, float("1.0")
    events = []
    sys.setprofile(lambda frame, *_: events.append(frame.f_code))
    function(X)
    sys.setprofile(None)
    assert function.pyfunc.__code__ not in events


def test_a_value_that_keeps_changing_compiles_twice():
    model = SimpleNamespace(dt=0.0)

    def step(x):
        return np.array([[1, model.dt], [0, 1]]) @ x + np.exp(-model.dt) * x**2 / 17

    function, before = (
        fastns.vectorize(step, signature="(n)->(n)"),
        len(linking._KERNELS),
    )
    for model.dt in np.arange(12) / 4:
        np.testing.assert_allclose(function(X), [step(x) for x in X], 1e-14)
    assert len(linking._KERNELS) - before == 2


def test_no_symbol_or_substitute_is_left_behind():
    state, log, table, array = SimpleNamespace(last=0.0), [1], {}, np.ones(2)
    slotted, held = Slotted(), [np, array]

    def remembers(x):
        global REMEMBERED
        REMEMBERED = state.last = state.new = slotted.gain = table["x"] = [2 * x]
        log.append(SimpleNamespace(x=x, array=held[1], kind=type))
        return np.fft.fft(x)

    with pytest.raises(TypeError, match="fft"):
        fastns.vectorize(remembers, signature="(n)->(n)")(X)
    assert (vars(state), log, table, slotted.gain) == ({"last": 0.0}, [1], {}, 1.0)
    assert held[0] is sys.modules["numpy"]
    assert held[1] is array
    assert not {"REMEMBERED", "type", "float"} & globals().keys()


def test_a_dropped_function_frees_what_it_closes_over():
    def use_once():
        table = np.ones(1000)
        fastns.vectorize(lambda x: x * table[0], signature="()->()")(np.ones(2))
        return weakref.ref(table)

    table = use_once()
    gc.collect()
    assert table() is None


def test_a_vectorized_closure_pickles():
    gain = np.array([2.0, 3])
    function = fastns.vectorize(lambda x: gain * x, signature="(n)->(n)")
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(function))(X), gain * X)


def test_a_compiled_caller_keeps_the_values_that_it_was_compiled_with():
    gain = np.array([2.0])
    function = fastns.vectorize(
        lambda q, window: np.linalg.inv(np.diag(q)).sum(0) * gain[0] * window,
        signature="(n),()->(n)",
    )
    first = numba.njit(lambda x: function(x, 1))
    np.testing.assert_allclose(first(X), 2 / X)
    gain[0] = 5
    np.testing.assert_allclose(numba.njit(lambda x: function(x, 1))(X), 5 / X)
    # Other shapes are recorded later, and an infinity goes to the plain function.
    np.testing.assert_allclose(first(np.array([[1.0], [np.inf]])), [[2], [0]])
    assert gain[0] == 5


def test_a_dask_array_keeps_the_values_of_its_call():
    da = pytest.importorskip("dask.array")
    model, large = SimpleNamespace(), np.ones(1_000_000)
    function = fastns.vectorize(lambda x: x // 1 + model.k, signature="()->()")
    x = np.array([1, 2**60 + 1])
    lazy = [function(da.from_array(x, 1)) for model.k in range(3)]
    np.testing.assert_array_equal(da.compute(*lazy), [x, x + 1, x + 2])
    lazy = fastns.vectorize(lambda x: x * large[0], signature="()->()")(da.ones(2))
    large[0] = 2
    with pytest.raises(ValueError, match="has changed"):
        lazy.compute()


@pytest.mark.slow
def test_a_worker_has_the_callers_values(tmp_path):
    (tmp_path / "model.py").write_text(
        "import fastns\nGAIN = 1\n"
        "def helper(x): return x + GAIN\n"
        "@fastns.vectorize(signature='()->()')\ndef inner(x): return helper(x) + GAIN\n"
        "@fastns.vectorize(signature='()->()')\ndef outer(x): return inner(x) + GAIN\n"
    )
    script = f"""
        import sys
        sys.path.insert(0, {str(tmp_path)!r})
        import dask.array as da, model
        model.GAIN = 5
        lazy = model.outer(da.from_array([0, 2**60]))
        print(*lazy.compute(scheduler="processes", num_workers=1) % 2**60)
    """
    assert run_script(script).split() == ["15", "15"]
