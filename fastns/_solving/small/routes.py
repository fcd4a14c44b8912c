"""The definite route, and the general one for the lanes that it leaves."""

from collections.abc import Iterator
from typing import Any

from ..._core.elimination.traced import TracedFactor, factor_hermitian_rows, factor_rows
from ..._core.tracing.symbols import no_lanes, row_of, where
from ..._core.tracing.tables import Table, Variable
from ..._core.tracing.trace import if_any
from ..structure import NEARLY_SYMMETRIC
from . import scaling
from .goal import TracedGoal


class Routes:
    """Yields the scaled M, its factor and the lanes that take it, for each route.

    The definite route comes first, and the general one gets the lanes that it leaves.
    The factor is None without ``factors``. With ``mirrors`` the definite route's factor
    is Hermitian, and so fits only a matrix that is Hermitian to rounding. The
    attributes keep what the check needs of each lane's route.
    """

    def __init__(
        self, a: Any, goal: TracedGoal, factors: bool = True, mirrors: bool = False
    ) -> None:
        self._mirrors = mirrors
        self._a = a
        self._goal = goal
        self._factors = factors
        self.is_taken, self.is_hermitian = Variable(no_lanes()), Variable(no_lanes())
        self.norm = Variable(0.0)
        self.scales = Table(2, a.rows, parts=1)  # of the rows, and of the columns

    def _taking(self, s: scaling.Scaled, wanted: Any) -> None:
        """Record that the wanted lanes take this route, with its norm and scales."""
        self.is_taken.set(self.is_taken.get() | wanted)
        self.norm.set(where(wanted, s.norm, self.norm.get()))
        self.scales.put_row(0, row_of(s.rows), wanted)
        self.scales.put_row(1, s.columns, wanted)

    def _definite_factor(self, s: scaling.Scaled) -> TracedFactor | None:
        if not self._factors:
            return None
        if self._mirrors:
            return factor_hermitian_rows(s.matrix)
        return factor_rows(s.matrix, None)

    def __iter__(self) -> Iterator[tuple[scaling.Scaled, Any, Any]]:
        """Yield each route inside a traced branch, which the loop's body is part of.

        The loop must run to its end, to close that branch.
        """
        a = self._a
        goal = self._goal
        wanted = scaling.may_be_symmetric(a)
        may_pivot = Variable(goal.may_be_general)
        with if_any(wanted):
            s = scaling.by_diagonal(a)
            is_hermitian, gap = scaling.symmetry(a, s)
            self.is_hermitian.set(is_hermitian)
            wanted &= goal.may_be_definite & s.is_sound
            wanted &= gap <= NEARLY_SYMMETRIC * a.rows
            if self._mirrors:
                fits = gap <= goal.enough * s.norm
                fits &= goal.may_be_skew | is_hermitian
                wanted &= fits | ~goal.may_be_general
            with if_any(wanted):
                # Entries cannot grow if each pivot is well above the asymmetry.
                f = self._definite_factor(s)
                if f:
                    for k, row in enumerate(f.upper):
                        wanted &= row[k].real > 16.0 * gap
                if self._mirrors:
                    may_pivot.set(goal.may_be_general | wanted)  # it is as claimed
                    wanted &= fits
                    self.is_hermitian.set(is_hermitian & ~wanted)
                self._taking(s, wanted)
                yield s, f, wanted
        wanted = may_pivot.get() & ~self.is_taken.get()
        with if_any(wanted):
            last_pivots = scaling.last_pivots(a) if self._factors else None
            s = scaling.by_rows_then_columns(a)
            self._taking(s, wanted & s.is_sound)
            f = factor_rows(s.matrix, last_pivots) if self._factors else None
            yield s, f, wanted
