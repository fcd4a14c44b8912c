"""The scratch that preconditioners are promised."""

import numba
import pytest

from fastns._core.jit.compiler import intrinsic
from fastns._core.jit.pointers import address_in, pointer_to
from fastns._core.jit.target import DOUBLES
from fastns._core.matrix.storage import MatrixType
from fastns._solving.preconditioners.interface import carve_room
from fastns._solving.routes import ROUTES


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


@pytest.mark.sweep
@pytest.mark.parametrize("variant", DOUBLES, ids=lambda variant: variant.label)
def test_every_preconditioner_fits_its_room(variant):
    model = model_of(variant)
    for lay_out in {p.lay_out for p, _ in ROUTES if variant in p.variants}:
        assert min(map(slack_in_room(model, lay_out), range(1, 1100))) >= 0
