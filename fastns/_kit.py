"""The vocabulary of a new operation, in one place: see docs/architecture.md.

The arithmetic here is the tracer's. A general kernel takes its own from `_core.matrix`.
"""

from ._core.boundary.checks.keywords import FLAG, INTEGER, KEYWORDS, REAL_NUMBER
from ._core.boundary.declaring.failures import messages_for
from ._core.boundary.declaring.operation import (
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
from ._core.boundary.nopython.forms import compiled_as
from ._core.boundary.running.apply import apply
from ._core.boundary.statuses import with_status
from ._core.elimination.traced import solved
from ._core.jit.compiler import inline
from ._core.jit.linker import kernel
from ._core.jit.target import ANY_ORDER
from ._core.stacks.call import Call
from ._core.stacks.stages import Stage, TracedStage, by_length, driver
from ._core.tracing.batches import (
    Batch,
    layouts_and_lone,
    layouts_in_double,
    traced_stage,
)
from ._core.tracing.formulas import Formula, identity
from ._core.tracing.indices import each, each_backwards, order_of
from ._core.tracing.symbols import (
    magnitude,
    maximum,
    minimum,
    modulus,
    sqrt,
    squared,
    uniform,
    where,
)
from ._core.tracing.tables import Table, Variable, fold
from ._core.tracing.trace import if_any, while_any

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
