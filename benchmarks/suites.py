"""The asv suites' timings, in one process. As a program, it tries each of them."""

import importlib
import inspect
import itertools
import pkgutil
from functools import partial
from pathlib import Path


def _prepared(suite, method, params):
    """The call to time, or None where the suite skips these parameters."""
    instance = suite()
    try:
        instance.setup(*params)
    except NotImplementedError:
        return None
    return partial(getattr(instance, method), *params)


def _first_and_last(axes):
    """Two of the combinations, which show that a benchmark still runs."""
    ends = (0, -1) if all(axes) else ()  # a base class has no values
    return dict.fromkeys(tuple(axis[end] for axis in axes) for end in ends)


def timings(combine=lambda axes: itertools.product(*axes)):
    """By the names that asv gives them, functions that set each one up."""
    found = {}
    for _, name, _ in pkgutil.iter_modules([str(Path(__file__).parent)]):
        if not name.startswith("bench_"):
            continue
        module = importlib.import_module(f".{name}", __package__)
        for title, suite in inspect.getmembers(module, inspect.isclass):
            axes = getattr(suite, "params", ())
            axes = [axes] if len(getattr(suite, "param_names", ())) == 1 else axes
            methods = [
                x for x in dir(suite) if x.startswith("time_") and title[0] != "_"
            ]
            for method, params in itertools.product(methods, combine(axes)):
                label = f"{name}.{title}.{method}({', '.join(map(repr, params))})"
                found[label] = partial(_prepared, suite, method, params)
    return found


if __name__ == "__main__":
    calls = (set_up() for set_up in timings(_first_and_last).values())
    print(len([call() is None for call in calls if call]), "benchmarks ran")
