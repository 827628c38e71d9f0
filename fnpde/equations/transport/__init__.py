"""Optimal transport in the plane, at quadratic cost."""

from fnpde.support.catalogue import Argument, Equation

EQUATIONS = (
    Equation(
        name="transport",
        summary="the map ∇u, u convex, that carries one density to another at least cost",
        family=__name__,
        class_name="OptimalTransport",
        methods=("default.method:CheckedNewton", "semi_discrete.method:SemiDiscrete"),
        arguments=(
            Argument("f", "the density on the mesh (default: 1)"),
            Argument(
                "target",
                'a built-in domain, a mesh file, or corners such as "0,0; 2,0; 0,1"',
                kind="domain",
                required=True,
            ),
            Argument("target_density", "the density on the target (default: 1)"),
        ),
    ),
)
