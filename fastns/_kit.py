"""The vocabulary of a new operation, in one place: see docs/architecture.md.

The arithmetic here is the tracer's. A general kernel takes its own from `_matrix`.
"""

from ._boundary.checks.keywords import FLAG, INTEGER, KEYWORDS, REAL_NUMBER
from ._boundary.declaring.failures import messages_for
from ._boundary.declaring.operation import (
    INDICES,
    MATRIX,
    REAL,
    SIDES,
    SQUARE,
    Answer,
    Cost,
    Input,
    Operation,
)
from ._boundary.nopython.forms import compiled_as
from ._boundary.running.apply import apply
from ._boundary.statuses import with_status
from ._factors.formulas import solved
from ._jit.compiler import inline
from ._jit.linker import kernel
from ._jit.target import ANY_ORDER
from ._stacks.call import Call
from ._stacks.stages import Stage, TracedStage, by_length, driver
from ._tracing.batches import Batch, layouts_and_lone, layouts_in_double, traced_stage
from ._tracing.formulas import Formula, identity
from ._tracing.indices import each, each_backwards, order_of
from ._tracing.symbols import (
    magnitude,
    maximum,
    minimum,
    modulus,
    sqrt,
    squared,
    uniform,
    where,
)
from ._tracing.tables import Table, Variable, fold
from ._tracing.trace import if_any, while_any

__all__ = [
    "ANY_ORDER",
    "FLAG",
    "INDICES",
    "INTEGER",
    "KEYWORDS",
    "MATRIX",
    "REAL",
    "REAL_NUMBER",
    "SIDES",
    "SQUARE",
    "Answer",
    "Batch",
    "Call",
    "Cost",
    "Formula",
    "Input",
    "Operation",
    "Stage",
    "Table",
    "TracedStage",
    "Variable",
    "apply",
    "by_length",
    "compiled_as",
    "driver",
    "each",
    "each_backwards",
    "fold",
    "identity",
    "if_any",
    "inline",
    "kernel",
    "layouts_and_lone",
    "layouts_in_double",
    "magnitude",
    "maximum",
    "messages_for",
    "minimum",
    "modulus",
    "order_of",
    "solved",
    "sqrt",
    "squared",
    "traced_stage",
    "uniform",
    "where",
    "while_any",
    "with_status",
]
