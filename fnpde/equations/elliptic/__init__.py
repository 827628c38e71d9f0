"""The user's own elliptic equation, and Hamilton–Jacobi–Bellman equations."""

from fnpde.support.catalogue import GRADIENT_RECOVERY, Equation, Option

_G = Option("g", "data", "the boundary values (default 0)")

EQUATIONS = (
    Equation(
        name="elliptic",
        summary="F(x, u, ∇u, D²u) = 0, for your own F",
        class_name="NonlinearElliptic",
        methods=("default:Lifted",),
        adaptation=GRADIENT_RECOVERY,
        arguments=(
            Option("F", "text", "a formula of x, y, u, ux, uy, uxx, uxy, uyy", required=True),
            _G,
        ),
    ),
    Equation(
        name="bellman",
        summary="max or min over the controls of a : D²u + b·∇u − c u − f = 0",
        class_name="Bellman",
        methods=("howard:LiftedHoward", "howard:MonotoneHoward"),
        adaptation=GRADIENT_RECOVERY,
        arguments=(
            Option("controls", "tables", "tables with a, and any of b, c, f", required=True),
            _G,
            Option("sense", "text", "max (default) or min"),
        ),
    ),
)
