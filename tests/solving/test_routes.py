"""The scratch that preconditioners and small kernels are promised."""

import numba
import pytest

from fastns._jit.compiler import intrinsic
from fastns._jit.pointers import address_in, pointer_to
from fastns._jit.target import DOUBLES, SCALARS, SMALL_TILES
from fastns._matrix.storage import MatrixType
from fastns._solving.attempt import carve_scratch
from fastns._solving.drivers import lone
from fastns._solving.preconditioners.interface import carve_room
from fastns._solving.routes import ROUTES
from fastns._solving.sides import capacity_of, carve_sides


def model_of(variant):
    kind = MatrixType(variant)

    @intrinsic
    def model(typing_context):
        return kind(), lambda context, *_: context.get_constant_null(kind)

    return model


def slack_in_room(model, lay_out):
    @numba.njit
    def slack(n):
        room, end = carve_room(model(), pointer_to(0), n)
        return address_in(end) - address_in(lay_out(room)[1])

    return slack


@pytest.mark.parametrize("variant", DOUBLES, ids=lambda variant: variant.label)
def test_every_preconditioner_fits_its_room(variant):
    model = model_of(variant)
    for lay_out in {p.lay_out for p, _ in ROUTES if variant in p.variants}:
        assert min(map(slack_in_room(model, lay_out), range(1, 1100))) >= 0


@pytest.mark.parametrize("variant", [*SCALARS, *SMALL_TILES], ids=lambda v: v.label)
def test_a_lone_matrix_fits_on_the_stack(variant):
    model = model_of(variant)

    @numba.njit
    def needed(n, inverting):
        free = carve_scratch(model(), pointer_to(0), n, inverting).free
        return address_in(
            carve_sides(model(), free, n, 0 if inverting else capacity_of(model(), n))[
                1
            ]
        )

    sizes = [v.size for v in lone.VARIANTS if v._replace(size=0) == variant]
    assert (
        max(needed(n, inverting) for n in sizes for inverting in (False, True))
        <= lone.LONE_BYTES
    )
