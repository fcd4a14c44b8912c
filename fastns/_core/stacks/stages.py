"""How an operation declares the stages that its items go through.

A *condition* is an ``@inline`` function of a `Call` that returns a bool.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from ..._results import Status
from ..jit.compiler import in_turn, inline
from ..jit.lookup import variant_finder
from ..jit.pointers import Pointer, address_in
from .call import Call
from .driver import (
    BATCHES,
    GROUPS,
    MOST_STAGES,
    TRACED_BATCHES,
    StageList,
    add_stage,
    room_for_stages,
    run_in_scratch,
    run_stages,
)

# The mode of a traced kernel that takes one item at a time.
LONE = 1


@inline
def by_length(call: Call) -> int:
    """Return the mode for a call: LONE for one item, or else that in lanes."""
    return LONE if call.x.items == 1 else 0


@inline
def always(call: Call) -> bool:
    """Return True: the condition that holds for every call."""
    return True


@inline
def never(call: Call) -> bool:
    """Return False: the condition that holds for no call."""
    return False


@inline
def _own_kind(call: Call) -> int:
    return call.a.kind


@inline
def _only_mode(call: Call) -> int:
    return 0


class Stage(NamedTuple):
    """A general kernel, ``(model, call, group, scratch) -> Remainder``.

    It answers the group's items and records them in the call's report, or leaves them.
    Its variant is that of the call's dtype, or else that of double precision.
    """

    kernel: Any
    when: Any = always  # a condition
    in_lanes: Any = never  # a condition; otherwise it takes one item, in a tile
    # A count of square matrices of a's longer side, or a kernel (call, lanes) -> bytes.
    scratch: Any = 0
    kind: Any = _own_kind  # an @inline function of the call, which picks the dtype
    takes_batches: bool = False  # it is given a batch, and cuts that into groups

    def planner(self) -> Any:
        """Return an ``@inline`` function that adds this stage to a list of stages."""
        when, in_lanes, kind = self.when, self.in_lanes, self.kind
        find = variant_finder(self.kernel)
        takes = BATCHES if self.takes_batches else GROUPS
        has_sizer = callable(self.scratch)
        find_sizer = variant_finder(self.scratch if has_sizer else self.kernel)
        matrices = 0 if has_sizer else self.scratch

        @inline
        def plan(stage_list: StageList) -> None:
            call = stage_list.call
            if when(call):
                sizer = find_sizer(0, 0, 0).place if has_sizer else 0
                entry = find(0, kind(call), in_lanes(call))
                add_stage(stage_list, entry, takes, sizer, matrices)

        return plan


class TracedStage(NamedTuple):
    """A kernel made by `traced_stage`. It leaves the items whose error is NaN.

    A call skips it unless it has a layout for the dtype and the shorter side of a.
    """

    kernel: Any
    when: Any = always  # a condition
    mode: Any = (
        _only_mode  # an @inline function of the call, which picks a `Layout.mode`
    )

    def planner(self) -> Any:
        """Return an ``@inline`` function that adds this stage to a list of stages."""
        when, mode = self.when, self.mode
        find = variant_finder(self.kernel)

        @inline
        def plan(stage_list: StageList) -> None:
            call = stage_list.call
            if when(call):
                a = call.a
                entry = find(mode(call), a.kind, min(a.rows, a.columns))
                add_stage(stage_list, entry, TRACED_BATCHES, 0, 0)

        return plan


def planner(*stages: Stage | TracedStage) -> Callable[[StageList], None]:
    """Return ``plan(stage_list)`` for kernels, which adds those that suit its call."""
    if len(stages) > MOST_STAGES:
        raise ValueError(f"a list has room for {MOST_STAGES} stages")
    return in_turn([stage.planner() for stage in stages])


def driver(
    *stages: Stage | TracedStage,
    later: Any = None,
    otherwise: Status = Status.MAX_ITERATIONS,
) -> Callable[[Call], int]:
    """Return ``run(call)`` for kernels, which takes each item through these stages.

    That fills the call's report, and returns the status of a failure or 0. An item that
    the last stage leaves gets the status ``otherwise``, and NaN for its answers.

    ``later`` is a kernel, ``(stage_list) -> 0``, which adds further stages by a
    `planner`. Their conditions are compiled only when an item gets so far.
    """
    plan, status, has_later = planner(*stages), int(otherwise), later is not None
    find_later = variant_finder(later or stages[0].kernel)

    @inline
    def run(call: Call) -> int:
        place = find_later(0, 0, 0).place if has_later else 0
        stage_list = StageList(call, status, address_in(room_for_stages()), place)
        plan(stage_list)
        return run_stages(stage_list)

    return run


def driver_in_scratch(*stages: Stage) -> Callable[[Call, Pointer], int]:
    """Return ``run(call, scratch)``: a `driver` of one item that allocates nothing."""
    plan, status = planner(*stages), int(Status.MAX_ITERATIONS)

    @inline
    def run(call: Call, scratch: Pointer) -> int:
        stage_list = StageList(call, status, address_in(room_for_stages()))
        plan(stage_list)
        return run_in_scratch(stage_list, scratch)

    return run
