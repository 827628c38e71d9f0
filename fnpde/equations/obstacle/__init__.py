"""Obstacle problems, elliptic and parabolic."""

from fnpde.support.catalogue import GRADIENT_RECOVERY, Argument, Equation

_DATA = (
    Argument("f", "the load (default 0)"),
    Argument("g", "the boundary values (default 0)"),
    Argument("lower", "the lower bound on u (default none)"),
    Argument("upper", "the upper bound on u (default none)"),
    Argument("diffusion", 'a positive scalar, or a symmetric matrix "2, x; x, 3" (default 1)'),
    Argument("reaction", "the reaction coefficient, at least 0 (default 0)"),
    Argument("drift", 'the velocity, a vector such as "1, 0" (default none)'),
    Argument("boundary", 'the part that carries g: tags, "left,top", "x < 0.1" or "none"', "text"),
    Argument("flux", "(diffusion ∇u)·n on the rest of the boundary (default 0)"),
)

EQUATIONS = (
    Equation(
        name="obstacle",
        summary="reaction u − div(diffusion ∇u) + drift·∇u = f, between the bounds",
        family=__name__,
        class_name="Obstacle",
        methods=("default:ActiveSet", "published:Penalty"),
        arguments=_DATA,
        adaptation=GRADIENT_RECOVERY,
    ),
    Equation(
        name="parabolic-obstacle",
        summary="the obstacle problem with ∂u/∂t",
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
