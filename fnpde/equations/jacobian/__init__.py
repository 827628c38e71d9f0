"""The prescribed Jacobian equation and inequality."""

from fnpde.support.catalogue import Argument, Equation

EQUATIONS = (
    Equation(
        name="jacobian",
        summary="det ∇u = f, or det ∇u >= f, for a map u",
        family=__name__,
        class_name="PrescribedJacobian",
        methods=(
            "default.continuation:Continuation",
            "published:Relaxation",
            "barrier.method:Barrier",
        ),
        arguments=(
            Argument("f", "the determinant of ∇u: the factor by which areas grow", required=True),
            Argument("g", 'the boundary values, a vector such as "x, y" (default: the identity)'),
            Argument("inequality", "ask only for det ∇u >= f", kind="switch"),
            Argument("normalize", "scale f to the area that g encloses", kind="switch"),
        ),
    ),
)
