"""`det`, `slogdet` and `cholesky`."""

from .._core.boundary.declaring.operation import REAL, SQUARE, Answer
from .._core.jit.compiler import inline
from .._core.jit.linker import kernel
from .._core.stacks.call import Call
from .._core.stacks.report import Report
from .._core.stacks.stages import Stage, TracedStage, by_length
from .._factors.cholesky.api import CHOLESKY_STAGES
from .._factors.determinant.general import determinant_group
from .._factors.determinant.traced import determinant_batch
from .._factors.stages import factor_bytes, factors_in_lanes
from .asking import NUMPY
from .standing_in import Orders, StandIn, before_numpy, code_alone, declared

_DET, _SLOGDET, _CHOLESKY = 3, 4, 5


_determinants = before_numpy(
    TracedStage(determinant_batch, mode=by_length),
    Stage(determinant_group, in_lanes=factors_in_lanes, scratch=factor_bytes),
)


@kernel()
def det_like_numpy(call: Call, report: Report) -> int:
    """Write the determinants, and return whether an item is left."""
    return _determinants(call, report)


_DETERMINANT = StandIn(
    _DET,
    (SQUARE,),
    (Answer(""),),
    code_alone(_DET),
    det_like_numpy,
    lambda a, *_: [NUMPY.det(a)],
    Orders(64, 32, 96, 48),
)
DET = declared(_DETERMINANT)
SLOGDET = declared(
    _DETERMINANT._replace(
        code=_SLOGDET,
        answers=(Answer(""), Answer("", REAL)),
        options=code_alone(_SLOGDET),
        by_numpy=lambda a, *_: NUMPY.slogdet(a),
    )
)

_triangles = before_numpy(*CHOLESKY_STAGES)


@kernel()
def cholesky_like_numpy(call: Call, report: Report) -> int:
    """Write Cholesky's factors, and return whether an item is left."""
    return _triangles(call, report)


CHOLESKY = declared(
    StandIn(
        _CHOLESKY,
        (SQUARE,),
        (Answer("nn"),),
        inline(lambda upper: (_CHOLESKY, upper)),
        cholesky_like_numpy,
        lambda a, b, is_upper, *_: [NUMPY.cholesky(a, upper=bool(is_upper))],
        Orders(64, 32, 96, 96),
    )
)
