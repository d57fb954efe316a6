"""What the flow or the heat has chosen as its linear solver."""

from typing import Any, Literal, NamedTuple


class LinearChoice(NamedTuple):
    """A KSP's description and options. `context` is what a `python` preconditioner is."""

    #: Factors can be kept while they serve, and multigrid has a stronger one to fall back on.
    family: Literal["factors", "multigrid", "given"]
    description: str
    options: dict[str, Any]
    context: Any = None
