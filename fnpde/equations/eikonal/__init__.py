"""The Eikonal equation and the Eikonal system."""

from fnpde.support.catalogue import GRADIENT_RECOVERY, Argument, Equation

_BRANCH = Argument("branch", "which solution: maximal (default) or minimal", "text")

EQUATIONS = (
    Equation(
        name="eikonal",
        summary="|∇u| = f",
        family=__name__,
        class_name="Eikonal",
        methods=(
            "default:JetMarching",
            "monotone:PolicyIteration",
            "published.method:Splitting",
        ),
        arguments=(
            Argument("f", "the slowness, 1/speed, at least 0 (default 1)"),
            Argument("g", "the values on the boundary and at the sources (default 0)"),
            _BRANCH,
            Argument("boundary", 'the part that carries g: tags, "left,top", or "x < 0.1"', "text"),
            Argument("sources", 'point sources, "x, y; x, y"', "points"),
            Argument("metric", 'a matrix M, "2, x; x, 3": a step dx costs f √(dxᵀ M dx)'),
        ),
        adaptation=GRADIENT_RECOVERY,
    ),
    Equation(
        name="eikonal-system",
        summary="|∂u/∂x| = |∂u/∂y| = 1",
        family=__name__,
        class_name="EikonalSystem",
        methods=(
            "system_default:ProjectedPaths",
            "published.method:Splitting",
        ),
        arguments=(Argument("g", "the boundary values (default 0)"), _BRANCH),
    ),
)
