"""Stacks, single matrices, embedded calls, tracking and fits."""

import tracemalloc

import numpy as np

import fastns

from .fixtures import Walk, generator, normal, regression, stack_length, systems
from .kernels import invert_each, solve_each, solving_loop
from .kinds import KINDS, stack_of


def scratch_bytes(call):
    tracemalloc.start()
    size = call().nbytes
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak - size


class _Systems:
    def prepare(self, a, b, **options):
        self.a, self.b, self.options = a, b, options
        self.time_inv()
        self.time_solve()

    def time_inv(self, *_):
        fastns.inv(self.a, **self.options)

    def time_solve(self, *_):
        fastns.solve(self.a, self.b, **self.options)

    def track_backward_error(self, *_):
        return float(np.max(fastns.solve_ex(self.a, self.b, **self.options).residual))

    def track_scratch(self, *_):
        return scratch_bytes(lambda: fastns.inv(self.a, **self.options))

    track_backward_error.unit = "relative error"
    track_scratch.unit = "bytes"


class Kinds(_Systems):
    """One size of each kind."""

    params = tuple(KINDS)
    param_names = ("kind",)

    def setup(self, kind):
        sizes, dtypes = KINDS[kind].sizes, KINDS[kind].dtypes
        self.prepare(
            *stack_of(kind, sizes[len(sizes) // 2], "d" if "d" in dtypes else "D")
        )

    # Left to `Stacks`, to keep a run short.
    track_backward_error = track_scratch = None


class Stacks(_Systems):
    params = ((4, 8, 16, 32, 64), (1e2, 1e6))
    param_names = ("n", "condition")

    def setup(self, n, condition):
        self.prepare(*systems(n, stack_length(n), condition))


class Large(_Systems):
    params = ((256, 1024), ("auto", "newton_schulz"))
    param_names = ("n", "method")

    def setup(self, n, method):
        self.prepare(*systems(n), method=method)


class Embedded:
    params = (3, 8, 16)
    param_names = ("n",)

    def setup(self, n):
        self.a, self.b = stack_of("normal", n, items=1000)
        self.loop = solving_loop(fastns.solve)
        self.vectors = self.b[..., 0].copy()
        self.time_solve(n)
        self.time_solve_into(n)
        self.time_inv_into(n)

    def time_solve(self, n):
        self.loop(self.a, self.vectors)

    def time_solve_into(self, n):
        solve_each(self.a, self.b)

    def time_inv_into(self, n):
        invert_each(self.a)


class Tracking:
    params = (64, 256)
    param_names = ("n",)

    def setup(self, n):
        # There and back, so that a repeat meets neither a jump nor a still matrix.
        steps = [(a.copy(), b) for a, b in Walk(n, 1e-3, 50)]
        self.steps, self.tracker = steps + steps[-2:0:-1], fastns.Tracker(steps[1][0])
        self.time_solves(n)

    def time_solves(self, n):
        for a, b in self.steps:
            self.tracker.solve(a, b)


class Rolling:
    params = (10, 100, 10_000)
    param_names = ("window",)

    def setup(self, window):
        self.x, self.y = regression(100_000, 6)
        self.time_least_squares(window)
        self.time_harmonics(window)

    def time_least_squares(self, window):
        fastns.rolling_least_squares(self.x, self.y, window)

    def time_harmonics(self, window):
        fastns.harmonics(self.y, 2000, [50, 100, 150], window)

    def track_scratch(self, window):
        return scratch_bytes(
            lambda: fastns.rolling_least_squares(self.x, self.y, window)
        )

    track_scratch.unit = "bytes"


class Regression:
    params = ("regress", "rolling_regress", "expanding")
    param_names = ("call",)

    def setup(self, call):
        if not hasattr(fastns, "regress"):
            raise NotImplementedError("this version lacks it")
        self.x, self.y = regression(100_000, 6)
        self.y[::50] = np.nan
        self.time_with_gaps(call)

    def time_with_gaps(self, call):
        if call == "regress":
            fastns.regress(self.x, self.y, nan_policy="omit")
        else:
            window = None if call == "expanding" else 250
            fastns.rolling_regress(
                self.x, self.y, window, nan_policy="omit", min_periods=30
            )


class Functions:
    params = (("polar_factor", "sqrtm", "invsqrtm", "pinv"), (3, 32))
    param_names = ("function", "n")

    def setup(self, function, n):
        if not hasattr(fastns, function):
            raise NotImplementedError("this version lacks it")
        kind = "sample covariances" if "sqrt" in function else "normal"
        self.call = getattr(fastns, function)
        self.a = stack_of(kind, n, items=stack_length(n) // 8)[0]
        self.call(self.a)

    def time_stack(self, function, n):
        self.call(self.a)


class LeastSquares:
    def setup(self):
        rng = generator()
        self.a, self.b = normal(rng, (2000, 30, 6)), normal(rng, (2000, 30, 1))
        self.long = regression(200_000, 6)
        self.time_stack()
        self.time_long()

    def time_stack(self):
        fastns.least_squares(self.a, self.b)

    def time_long(self):
        fastns.least_squares(*self.long)
