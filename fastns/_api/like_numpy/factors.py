"""`det`, `slogdet` and `cholesky`."""

from ..._boundary.declaring.operation import REAL, SQUARE, Answer
from ..._factors.cholesky.traced_triangle import cholesky_batch
from ..._factors.cholesky.triangle import cholesky_group
from ..._factors.determinant.general import determinant_group
from ..._factors.determinant.traced import determinant_batch
from ..._jit.compiler import inline
from ..._jit.linker import kernel
from ..._jit.target import WIDTH
from ..._solving.crossovers import least_lane_items
from ..._stacks.call import Call
from ..._stacks.report import Report
from ..._stacks.stages import Stage, TracedStage
from .asking import NUMPY
from .standing_in import Orders, StandIn, before_numpy, code_alone, declared

_DET, _SLOGDET, _CHOLESKY = 3, 4, 5
# Up to this order a factor is faster in lanes than in tiles.
_LANE_SIZE = 48


@inline
def least_factored_items(n: int) -> int:
    """Return the shortest stack for lanes. Where one group gains little, it is two."""
    return 4 * WIDTH if n > 32 else least_lane_items(n, 0)


@inline
def _has_several(call: Call) -> bool:
    return call.x.items > 1


@inline
def _in_lanes(call: Call) -> bool:
    n = call.a.rows
    return n <= _LANE_SIZE and call.x.items >= least_factored_items(n)


_determinants = before_numpy(
    TracedStage(determinant_batch, _has_several),
    Stage(determinant_group, in_lanes=_in_lanes, scratch=3),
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

_triangles = before_numpy(
    TracedStage(cholesky_batch, _has_several),
    Stage(cholesky_group, in_lanes=_in_lanes, scratch=3),
)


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
        lambda a, b, is_upper, _: [NUMPY.cholesky(a, upper=bool(is_upper))],
        Orders(64, 32, 96, 96),
    )
)
