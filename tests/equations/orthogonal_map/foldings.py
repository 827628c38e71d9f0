"""Random foldings, and checks of a folding that use nothing of the solvers."""

import numpy as np

import fnpde


def simple_folds(seed, count, corner=0.0, side=1.0):
    """Return a callable that folds a square so many times, through all layers each time."""
    random = np.random.default_rng(seed)
    lines, sample = [], random.uniform(size=(200, 2)) @ [1, 1j]

    def folded(z, lines):
        for point, normal in lines:
            z = z - 2 * np.maximum(((z - point) / normal).real, 0) * normal
        return z

    for _ in range(count):
        point = folded(random.choice(sample, 2), lines).mean()
        lines.append((point, np.exp(2j * np.pi * random.uniform())))

    def g(x):
        z = folded(((x[0] - corner) + 1j * (x[1] - corner)) / side, lines)
        return corner + side * np.array([z.real, z.imag])

    return g


def triangles(solution):
    """Return the corners of this rank's cells and their images, each (cells, 3, 2)."""
    space = solution.u.function_space
    points = space.mesh.geometry.x[space.mesh.geometry.dofmaps[0], :2]
    return points, solution.u.x.array.reshape(-1, 2)[space.dofmap.list]


def largest_strain(solution):
    """Return how far a singular value of ∇u is from 1."""
    points, images = triangles(solution)
    gradients = np.linalg.solve(points[:, 1:] - points[:, :1], images[:, 1:] - images[:, :1])
    return np.abs(np.linalg.svd(gradients, compute_uv=False) - 1).max(initial=0)


def area(solution):
    points, _ = triangles(solution)
    return np.abs(np.linalg.det(points[:, 1:] - points[:, :1])).sum() / 2


def rim_gap(solution, g, corners, count=97):
    """Return how far u is from a callable g along a polygon."""
    corners = np.asarray(corners, dtype=float)
    shares = np.linspace(0, 1, count)[:, None, None]
    points = (corners + shares * (np.roll(corners, -1, axis=0) - corners)).reshape(-1, 2)
    return np.abs(fnpde.evaluate(solution, points) - np.transpose(g(points.T))).max()
