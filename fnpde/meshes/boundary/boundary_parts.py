"""The part of the boundary that a problem's argument ``boundary`` picks, in 2D and 3D."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy
from dolfinx.mesh import Mesh, entities_to_geometry

from fnpde.meshes.building.metadata import boundary_facets, named_boundaries
from fnpde.meshes.cells.geometry import domain_volume, exterior_facets, longest_edges, volumes
from fnpde.support.arrays import Floats, Indices, Mask
from fnpde.support.errors import InputError, warn
from fnpde.support.parallel import failing_together, global_any, global_sum

type BoundaryLike = str | int | Sequence[str] | Sequence[int] | Indices | Callable[..., Any]


def chosen_facets(
    mesh: Mesh,
    boundary: BoundaryLike,
    as_data: Callable[[Any, str, Mesh], Any],
    argument: str = "boundary",
) -> Indices:
    """Return this rank's facets that a predicate, indices or tags pick. Collective.

    Args:
        as_data: ``fnpde.data.conversion.as_data``, which reads a predicate.
        argument: What the user knows it as.
    """
    exterior, tags = exterior_facets(mesh), named_boundaries(mesh)
    is_condition = isinstance(boundary, str) and boundary not in tags and set(boundary) & set("<=>")
    if callable(boundary) or is_condition:
        corners = facet_corners(mesh, exterior)
        points = corners.reshape(-1, mesh.geometry.dim)
        holds = as_data(boundary, argument, mesh).at_points(mesh.comm, points)
        facets = exterior[holds.reshape(corners.shape[:2]).all(axis=1)]
    else:
        with failing_together(mesh.comm):
            facets = _listed_facets(mesh, boundary, argument)
        _warn_of_tags_as_indices(mesh, boundary, argument)
    if not global_any(mesh.comm, len(facets)):
        raise InputError(
            f"{argument} picks no facet. A predicate must hold at every corner of a boundary "
            "facet, so allow for round-off, as np.isclose(x[0], 0) does."
        )
    return facets


def carried_boundary(
    mesh: Mesh, boundary: BoundaryLike | None, facets: Indices, other: Mesh
) -> BoundaryLike | None:
    """Return the ``boundary`` that picks the same part on another mesh of the domain. Collective.

    Args:
        facets: What it picked on the first mesh.
    """
    keeps_tags = set(named_boundaries(mesh)) <= set(named_boundaries(other))
    if boundary is None or callable(boundary) or (isinstance(boundary, str) and keeps_tags):
        return boundary
    return matching_facets(mesh, facets, other)


def facet_corners(mesh: Mesh, facets: Indices) -> Floats:
    """Return the vertices of each facet, (facets, topological dimension, coordinates)."""
    dim = mesh.topology.dim
    mesh.topology.create_connectivity(dim - 1, dim)
    nodes = entities_to_geometry(mesh, dim - 1, np.asarray(facets, dtype=np.int32))
    return mesh.geometry.x[nodes[:, :dim], : mesh.geometry.dim]


def domain_width(mesh: Mesh) -> float:
    """Return 2d volume/surface: the side of a square or cube, or a ball's diameter. Collective."""
    dim, corners = mesh.topology.dim, facet_corners(mesh, exterior_facets(mesh))
    sizes = np.ones(len(corners)) if dim == 1 else (longest_edges if dim == 2 else volumes)(corners)
    return 2 * dim * domain_volume(mesh) / global_sum(mesh.comm, sizes)


def matching_facets(mesh: Mesh, facets: Indices, other: Mesh) -> Indices:
    """Return the facets of another mesh of the domain whose middles lie on these. Collective."""
    old = np.concatenate(mesh.comm.allgather(facet_corners(mesh, facets)))
    exterior = exterior_facets(other)
    count = other.topology.index_map(other.topology.dim - 1).size_local
    new = facet_corners(other, np.arange(count))
    centres = old.mean(axis=1)
    radii = np.linalg.norm(old - centres[:, None], axis=2).max(axis=1)
    near = scipy.spatial.KDTree(new.mean(axis=1)).query_ball_point(centres, radii * (1 + 1e-6))
    found = np.concatenate(near).astype(np.int32)
    finder = np.repeat(np.arange(len(old)), [len(each) for each in near])
    # Refinement moves a curved boundary a little, and leaves a facet inside the domain in place.
    reach = radii[finder] * np.where(np.isin(found, exterior), 0.3, 1e-6)
    return np.unique(found[_lie_along(new[found], old[finder], reach)])


def _lie_along(new: Floats, old: Floats, reach: Floats) -> Mask:
    """Tell whether each new facet is about parallel to its old one, with its middle over it."""
    edges, offsets = old[:, 1:] - old[:, :1], new - old[:, :1]
    weights = np.linalg.solve(edges @ edges.mT, edges @ offsets.mT).mT
    heights, middle = offsets - weights @ edges, weights.mean(axis=1)
    is_over = np.minimum(middle.min(axis=1), 1 - middle.sum(axis=1)) > -1e-6
    is_parallel = longest_edges(heights) < 0.4 * longest_edges(new)
    return is_over & is_parallel & (np.linalg.norm(heights.mean(axis=1), axis=1) < reach)


def _warn_of_tags_as_indices(mesh: Mesh, boundary: Any, argument: str) -> None:
    """Warn of a list of indices that are all numbers of tags too. Collective."""
    tags = named_boundaries(mesh)
    listed = np.asarray(list(boundary) if isinstance(boundary, set) else boundary)
    own = np.unique(listed) if listed.ndim == 1 and listed.dtype.kind in "iu" else np.empty(0, int)
    # One more than there are tags is enough to show that they are not all tags.
    numbers = np.unique(np.concatenate(mesh.comm.allgather(own[: len(tags) + 1].astype(int))))
    if len(numbers) and all(str(number) in tags for number in numbers):
        text = ",".join(map(str, numbers))
        warn(
            f"{argument}={numbers.tolist()} picks the facets with these indices, but the numbers "
            f'are also tags of the mesh. For the tags, write {argument}="{text}".'
        )


def _listed_facets(mesh: Mesh, boundary: Any, argument: str) -> Indices:
    if isinstance(boundary, str) and boundary not in named_boundaries(mesh):
        boundary = re.split(r"\s*,\s*", boundary.strip())
    elif isinstance(boundary, str | int | np.integer) and not isinstance(boundary, bool):
        boundary = [str(boundary)]
    listed = np.asarray(list(boundary) if isinstance(boundary, set) else boundary)
    if listed.size == 0:
        return np.empty(0, dtype=np.int32)
    if listed.ndim != 1 or listed.dtype.kind not in "Uiu":
        raise InputError(
            f"{argument} must be a predicate of x, a list of facet indices, or the name of a tag "
            f"or several, not {type(boundary).__name__} of {listed.dtype}."
        )
    if listed.dtype.kind == "U":
        return np.unique(np.concatenate([boundary_facets(mesh, tag) for tag in listed.tolist()]))
    index_map = mesh.topology.index_map(mesh.topology.dim - 1)
    count = index_map.size_local + index_map.num_ghosts
    if len(wrong := listed[(listed < 0) | (listed >= count)]):
        raise InputError(
            f"{argument} lists the facet {wrong[0]}, but this rank's facets are 0 to {count - 1}. "
            "Give local indices, as dolfinx.mesh.locate_entities_boundary returns them."
        )
    return np.unique(listed).astype(np.int32)
