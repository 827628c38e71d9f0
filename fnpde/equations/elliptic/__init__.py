"""The user's own elliptic equation, and Hamilton–Jacobi–Bellman equations."""

from fnpde.support.catalogue import GRADIENT_RECOVERY, Argument, Equation

_G = Argument("g", "the boundary values (default 0)")

EQUATIONS = (
    Equation(
        name="elliptic",
        summary="F(x, u, ∇u, D²u) = 0, for your own F",
        family=__name__,
        class_name="NonlinearElliptic",
        methods=("default:Lifted",),
        adaptation=GRADIENT_RECOVERY,
        arguments=(
            Argument("F", "a formula of x, y, u, ux, uy, uxx, uxy, uyy", "text", required=True),
            _G,
        ),
    ),
    Equation(
        name="bellman",
        summary="max or min over the controls of a : D²u + b·∇u − c u − f = 0",
        family=__name__,
        class_name="Bellman",
        methods=("howard:LiftedHoward", "howard:MonotoneHoward"),
        adaptation=GRADIENT_RECOVERY,
        arguments=(
            Argument("controls", "tables with a, and any of b, c, f", "tables", required=True),
            _G,
            Argument("sense", "max (default) or min", "text"),
        ),
    ),
)
