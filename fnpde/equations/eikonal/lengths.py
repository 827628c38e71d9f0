"""The pointwise step of the Hopf–Lax scheme, for the Euclidean and the ℓ1 length.

At a corner c of a triangle (c, a, b), it minimises (1 − s) u_a + s u_b + f |d − s e| over s in
[0, 1], where d = x_c − x_a and e = x_b − x_a. Plane vectors are complex numbers here.
"""

import numpy as np

from fnpde.support.arrays import Floats

type Vectors = np.typing.NDArray[np.complexfloating]


class Euclidean:
    """The length that gives |∇u| = f."""

    def shapes(self, d: Vectors, e: Vectors, f: Floats) -> tuple[Floats, ...]:
        """Return what ``cheapest`` needs to know of each corner."""
        # In the frame where the edge is [0, 1], the corner lies at (along, height).
        squared = e.real**2 + e.imag**2
        product = d * e.conj()
        return product.real / squared, np.abs(product.imag) / squared, f * np.sqrt(squared)

    def cheapest(self, shapes: list[Floats], rise: Floats) -> tuple[Floats, Floats]:
        """Return the best s, and the cost f |d − s e| there, given the rise u_b − u_a."""
        along, height, price = shapes
        # Where u rises along the edge faster than f, the floor sends s to the lower end.
        normal = np.sqrt(np.maximum(price * price - rise * rise, 1e-200))
        share = (along - height * rise / normal).clip(0, 1)
        return share, price * np.sqrt((share - along) ** 2 + height * height)

    def of(self, vectors: Floats) -> Floats:
        return np.sqrt(vectors[:, 0] ** 2 + vectors[:, 1] ** 2)

    def misfit(self, gradient: Floats, f: Floats) -> Floats:
        return np.abs(self.of(gradient) - f)


class Manhattan:
    """The ℓ1 length, which gives max(|∂u/∂x|, |∂u/∂y|) = f."""

    def shapes(self, d: Vectors, e: Vectors, f: Floats) -> tuple[Floats, ...]:
        return f * d.real, f * d.imag, f * e.real, f * e.imag

    def cheapest(self, shapes: list[Floats], rise: Floats) -> tuple[Floats, Floats]:
        dx, dy, ex, ey = shapes
        # The sum is convex and piecewise linear, with a kink where a component of d − s e is 0.
        # Its slope is rise ± |ex| ± |ey|, so the signs of those four numbers place the minimum.
        wide, tall = np.abs(ex), np.abs(ey)
        kink_x, kink_y = dx / np.where(wide > 0, ex, 1), dy / np.where(tall > 0, ey, 1)
        at_x = np.where(kink_x < kink_y, rise + wide > tall, rise + tall < wide)
        share = np.where(at_x, kink_x, kink_y).clip(0, 1)
        share = np.where(np.abs(rise) >= wide + tall, rise < 0, share)
        return share, np.abs(dx - share * ex) + np.abs(dy - share * ey)

    def of(self, vectors: Floats) -> Floats:
        return np.abs(vectors).sum(axis=1)

    def misfit(self, gradient: Floats, f: Floats) -> Floats:
        return np.abs(np.abs(gradient) - f[:, None]).mean(axis=1)


type Length = Euclidean | Manhattan
