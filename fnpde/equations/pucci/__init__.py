"""Pucci's equation."""

from fnpde.support.catalogue import Argument, Equation

EQUATIONS = (
    Equation(
        name="pucci",
        summary="α λmax(D²u) + λmin(D²u) = f",
        family=__name__,
        class_name="Pucci",
        methods=(
            "default:Automatic",
            "default:TwoScale",
            "interior_penalty:CordesNewton",
            "published.least_squares:RegularisedLeastSquares",
            "published.admm:ADMM",
        ),
        adaptation="adaptation:ResidualRefinement",
        arguments=(
            Argument("f", "the right-hand side (default 0)"),
            Argument("g", "the boundary values (default 0)"),
            Argument("alpha", "the weight of λmax, at least 1", kind="number", required=True),
        ),
    ),
)
