"""Pucci's equation."""

from fnpde.support.catalogue import Equation, Option

EQUATIONS = (
    Equation(
        name="pucci",
        summary="α λmax(D²u) + λmin(D²u) = f",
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
            Option("f", "data", "the right-hand side (default 0)"),
            Option("g", "data", "the boundary values (default 0)"),
            Option("alpha", "number", "the weight of λmax, at least 1", required=True),
        ),
    ),
)
