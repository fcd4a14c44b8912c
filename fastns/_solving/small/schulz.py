"""The scaled Newton-Schulz steps of preconditioners/newton_schulz.py, for small lanes.

It has no remedies: a matrix beyond the reach of float32 is left to the pipeline.
"""

from typing import Any

from ..._core.matrix.elementwise import noise_at
from ..._core.tracing.indices import each, kept_loop
from ..._core.tracing.products import multiply
from ..._core.tracing.symbols import (
    maximum,
    minimum,
    no_lanes,
    plus_product,
    sqrt,
    squared,
    times_column,
    total,
    where,
)
from ..._core.tracing.tables import Table, Variable
from ..._core.tracing.trace import in_single, limits, trace, while_any
from ..preconditioners.newton_schulz import LAST_STEP_INVERSE, LEAST_BOUND
from .scaling import Scaled
from .verify import identity_table

# The most steps worth taking in float32, from the definite and the general start.
_DEFINITE_STEPS, _GENERAL_STEPS = 14.0, 22.0
# After a step from this residual, one of third order reaches double precision.
_SHARP = 3e-3
# The last Richardson step starts from a residual of this many ε, or is the sixth.
_LAST_RESIDUAL = 64.0
_RICHARDSON_STEPS = 6.0


def _squared_norm(rows: Any) -> Any:
    return total(total(squared(row)) for row in rows)


class Iteration:
    """Brings ``inverse``, G, near M⁻¹ by Newton-Schulz steps on R = I − GM."""

    def __init__(self, n: int) -> None:
        self.matrix = Table(n, n)
        self.inverse = Table(n, n)
        self.steps = Variable(0.0)
        self._of_identity = Variable(0.0)
        self._of_adjoint = Variable(0.0)
        self._bound = Variable(0.0)
        self._most_steps = Variable(0.0)

    def start(self, s: Scaled, is_definite: bool, wanted: Any) -> None:
        """Choose G = αI + βMᴴ with the spectrum of GM in (0, 1], and guess its l."""
        n = len(s.rows)
        for i in range(n):
            self.matrix.put_row(i, s.matrix[i], None if is_definite else wanted)
        squares = _squared_norm(s.matrix)
        bound = LEAST_BOUND
        over = 1.0 / (minimum(s.norm, sqrt(squares)) if is_definite else squares)
        if is_definite:
            # The first step from I/‖M‖ needs no product. Gershgorin's circles bound l.
            least = s.matrix[0][0].real
            for i in range(1, n):
                least = minimum(least, s.matrix[i][i].real)
            lower = maximum((2.0 * least - s.norm) * over, LEAST_BOUND)
            scale = 2.0 / (1.0 + lower)
            bound = lower * scale * scale
            over = over * scale
        alpha, beta = (2.0 * over, -over * over) if is_definite else (0.0, over)
        self._of_identity.set(where(wanted, alpha, self._of_identity.get()))
        self._of_adjoint.set(where(wanted, beta, self._of_adjoint.get()))
        most = _DEFINITE_STEPS if is_definite else _GENERAL_STEPS
        self._bound.set(where(wanted, bound, self._bound.get()))
        self._most_steps.set(where(wanted, most, self._most_steps.get()))

    def approach(self, wanted: Any) -> Any:
        """Take steps in single precision; return where the residual became small."""
        n = self.matrix.rows
        active = Variable(wanted)
        is_close = Variable(no_lanes())
        with in_single():
            m, g, r, spare = (Table(n, n) for _ in range(4))
            identity = identity_table(n)
            m.copy_from(self.matrix)
            for i in range(n):
                row = self._of_adjoint.get() * m.column(i).conjugate()
                g.put_row(i, row + self._of_identity.get() * identity.row(i))
            probe = [Variable(noise_at(j)) for j in range(n)]
            length = Variable(sum(noise_at(j) ** 2 for j in range(n)))
            previous = Variable(1.0)
            for _ in while_any(active):
                multiply(r, identity, -1, g, m)
                spare.copy_from(g)
                # One product a step is a power iteration, for the lagging eigenvalue.
                image = 0.0
                size = sqrt(_squared_norm(r.row(i) for i in range(n)))
                for i in range(n):
                    image = plus_product(image, probe[i].get(), r.row(i))
                for j in range(n):
                    probe[j].set(image[j])  # type: ignore[index]
                new_length = total(squared(image))
                estimate = 1.0 - sqrt(
                    new_length / (length.get() + float(limits().tiny))
                )
                estimate = where(estimate > 0.0, estimate * (0.5 + 0.5 * estimate), 0.0)
                bound = maximum(minimum(self._bound.get(), estimate), 1.0 - size)
                bound = maximum(bound, LEAST_BOUND)
                scale = 2.0 / (1.0 + bound)
                goes_on = active.get()
                # G ← cG(2I − cGM), written with the residual.
                of_residual = where(goes_on, scale * scale, 0.0)
                of_inverse = where(goes_on, scale * (2.0 - scale), 1.0)
                multiply(g, spare, (of_inverse, of_residual), r, spare)
                self.steps.set(self.steps.get() + where(goes_on, 1.0, 0.0))
                ends = goes_on & (
                    (size < _SHARP) | (previous.get() < LAST_STEP_INVERSE)
                )
                is_close.set(is_close.get() | ends)
                goes_on &= (size * size < 2.0 * n) & (
                    self.steps.get() < self._most_steps.get()
                )
                active.set(goes_on & ~ends)
                self._bound.set(bound * scale * scale)
                previous.set(size)
                length.set(new_length)
        self.inverse.copy_from(g)
        return is_close.get()

    def sharpen(self, wanted: Any, goal: Any) -> Any:
        """Take steps G ← G + R(G + RG); return where R came down to about ``goal``."""
        n = self.matrix.rows
        g = self.inverse
        active = Variable(wanted)
        r = Table(n, n)
        spare = Table(n, n)
        identity = identity_table(n)
        previous = Variable(1.0)
        is_sharp = Variable(wanted)
        for _ in while_any(active):
            multiply(r, identity, -1, g, self.matrix)
            size = sqrt(_squared_norm(r.row(i) for i in range(n)))
            goes_on = active.get()
            is_sharp.set(is_sharp.get() & (~goes_on | (size < 0.5 * previous.get())))
            for i in each(kept_loop(n)):
                r.put_row(i, where(goes_on, r.row(i), 0.0))
            multiply(spare, g, 1, r, g)
            multiply(g, g, 1, r, spare)
            self.steps.set(self.steps.get() + where(goes_on, 1.0, 0.0))
            active.set(goes_on & is_sharp.get() & (size * size * size > goal))
            previous.set(size)
        return is_sharp.get()

    def solve(self, side: Any, wanted: Any) -> tuple[Any, Any]:
        """Solve Mx = b by Richardson steps from Gb; return x and the steps taken."""
        n = self.matrix.rows
        x = Table(1, n)
        x.put_row(0, times_column(0.0, 1, self.inverse, side))
        last = _LAST_RESIDUAL * float(limits(trace.layout.stored).eps)
        active = Variable(wanted)
        steps = Variable(0.0)
        for _ in while_any(active):
            answer = x.row(0)
            residual = times_column(side, -1, self.matrix, answer)
            is_far = total(abs(residual)) > last * total(abs(answer))
            x.put_row(0, times_column(answer, 1, self.inverse, residual), active.get())
            steps.set(steps.get() + where(active.get(), 1.0, 0.0))
            active.set(active.get() & is_far & (steps.get() < _RICHARDSON_STEPS))
        return x.row(0), steps.get()
