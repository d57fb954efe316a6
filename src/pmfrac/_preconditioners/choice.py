"""What the flow or the heat has chosen as its linear solver."""

from typing import Any, Literal, NamedTuple


class LinearChoice(NamedTuple):
    """A KSP's description and options. `context` is what a `python` preconditioner is."""

    #: Exact factors are made for each matrix, and need no Krylov method. Other factors are kept
    #: while they serve, and multigrid has a stronger preconditioner to fall back on.
    family: Literal["exact", "factors", "multigrid", "given"]
    description: str
    options: dict[str, Any]
    context: Any = None
