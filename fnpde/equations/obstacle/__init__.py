"""Obstacle problems, elliptic and parabolic."""

from fnpde.support.catalogue import Argument, Equation

_DATA = (
    Argument("f", "the load (default 0)"),
    Argument("g", "the boundary values (default 0)"),
    Argument("lower", "the lower bound on u (default none)"),
    Argument("upper", "the upper bound on u (default none)"),
)

EQUATIONS = (
    Equation(
        name="obstacle",
        summary="reaction u − diffusion Δu = f, between the bounds",
        family=__name__,
        class_name="Obstacle",
        methods=("default:ActiveSet", "published:Penalty"),
        arguments=(
            *_DATA,
            Argument("diffusion", "the diffusion coefficient, above 0 (default 1)", kind="number"),
            Argument("reaction", "the reaction coefficient, at least 0 (default 0)"),
        ),
    ),
    Equation(
        name="parabolic-obstacle",
        summary="∂u/∂t − Δu = f, between the bounds",
        family=__name__,
        class_name="ParabolicObstacle",
        methods=("default:ActiveSetSteps", "published:PenaltySteps"),
        arguments=(
            *_DATA,
            Argument("u0", "u at t = 0", required=True),
            Argument("dt", "the time step", kind="number", required=True),
            Argument(
                "t_end", "the final time, or inf for the steady state", kind="number", required=True
            ),
        ),
    ),
)
