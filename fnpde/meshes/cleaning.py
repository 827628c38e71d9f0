"""From a file's elements to distinct triangles or tetrahedra, with their tags. Runs on one rank."""

import numpy as np

from fnpde.formats.contents import Block, Contents, is_bookkeeping
from fnpde.meshes.arrays import Field, MeshArrays, Space
from fnpde.meshes.geometry import signed_volumes
from fnpde.meshes.validity import checked_arrays, facets_of, row_classes
from fnpde.support.arrays import Floats, Indices
from fnpde.support.errors import InputError, format_point

# VTK lists a triangle's edge nodes as 01, 12, 20, and DOLFINx as 12, 02, 01.
_FROM_VTK = [0, 1, 2, 4, 5, 3]
# The two halves of a quadrilateral, cut along 02 or along 13; nodes 4 to 8 are of second order.
_HALVES = np.array(
    [[[0, 1, 2, 5, 8, 4], [0, 2, 3, 6, 7, 8]], [[0, 1, 3, 8, 7, 4], [1, 2, 3, 6, 8, 5]]]
)


def cleaned(contents: Contents) -> tuple[MeshArrays, list[str]]:
    """Keep the elements of the highest dimension as cells, and those below them as tags.

    Returns:
        The mesh, and what the user should know of the changes made.
    """
    blocks = [block for block in contents.blocks if len(block.nodes)]
    tops = _top_blocks(blocks, len(contents.points))
    dim, points = tops[0].dim, np.asarray(contents.points, dtype=float)
    notes: list[str] = []
    cells, parents = _split(tops, points, notes)
    welded = _welding(points, cells, dim, notes)
    points, distinct, twins = checked_arrays(points, welded[cells])

    regions = {}
    for tag, rows in _merged_groups(tops).items():
        regions[tag] = np.unique(twins[np.isin(parents, rows)])
    cell_fields = {}
    for name in dict.fromkeys(name for block in tops for name in block.fields):
        given = _merged_field(tops, name)[parents]
        # Of the copies of a repeated cell, only one may have a value.
        known = ~np.isnan(given).all(axis=1)
        cell_fields[name] = np.full((len(distinct), given.shape[1]), np.nan)
        cell_fields[name][twins[known]] = given[known]
    point_fields = {name: v for name, v in contents.fields.items() if len(v) == len(points)}

    sides = [block for block in blocks if block.dim == dim - 1 and block.shape != "quad"]
    boundaries = _tagged_facets(distinct, sides, welded, dim)
    boundaries |= _facets_of_point_sets(distinct, contents.point_sets, dim, set(boundaries))
    nodal = Space.lagrange(dim, 1 + (distinct.shape[1] == 6), distinct)
    cellwise = Space.lagrange(dim, 0, np.arange(len(distinct))[:, None])
    return MeshArrays(
        Field(nodal, points),
        _named(boundaries, contents.names, dim - 1),
        _named(regions, contents.names, dim),
        _usable(cell_fields, cellwise) | _usable(point_fields, nodal),
    ), notes


def _top_blocks(blocks: list[Block], point_count: int) -> list[Block]:
    dim = max((block.dim for block in blocks), default=0)
    if dim < 2:
        raise InputError(
            f"it holds {'only lines or points' if blocks else 'no elements'}, and no triangles or "
            "tetrahedra. In Gmsh, mesh in 2D and give the surface a physical group too: once "
            "there are groups, only they are saved."
        )
    for block in blocks:
        if block.dim == dim and block.shape not in ("triangle", "quad", "tetra"):
            wanted = "tetrahedra" if dim == 3 else "triangles"
            raise InputError(f"it has {block.shape} cells. Mesh the domain with {wanted}.")
        if block.nodes.min() < 0 or block.nodes.max() >= point_count:
            raise InputError(f"an element refers to a point beyond the {point_count} it lists.")
    return [block for block in blocks if block.dim == dim]


def _split(blocks: list[Block], points: Floats, notes: list[str]) -> tuple[Indices, Indices]:
    """Return simplices in DOLFINx's node order, and the element that each comes from."""
    layouts = {(block.shape, block.nodes.shape[1]) for block in blocks}
    curved = layouts <= {("triangle", 6), ("quad", 9)}
    if not curved and max(width for _, width in layouts) > 4:
        notes.append("only second-order triangles stay curved; these cells were straightened.")
    cells, parents, start, quads = [], [], 0, 0
    for block in blocks:
        nodes = block.nodes
        own = start + np.arange(len(nodes))
        if block.shape == "quad":
            halves = _HALVES[_better_diagonal(points[nodes[:, :4], :2]), :, : 6 if curved else 3]
            nodes = nodes[np.arange(len(nodes))[:, None, None], halves].reshape(2 * len(nodes), -1)
            # A quadrilateral with a repeated corner is how some programs write a triangle.
            proper = (nodes[:, :3] != nodes[:, [1, 2, 0]]).all(axis=1)
            nodes, own, quads = nodes[proper], np.repeat(own, 2)[proper], quads + len(own)
        else:
            nodes = nodes[:, _FROM_VTK] if curved else nodes[:, : block.dim + 1]
        cells.append(nodes)
        parents.append(own)
        start += len(block.nodes)
    if quads:
        notes.append(f"{quads} quadrilaterals were split into two triangles each.")
    return np.concatenate(cells), np.concatenate(parents)


def _better_diagonal(corners: Floats) -> Indices:
    """Choose the shorter diagonal, unless it runs outside the quadrilateral or along its side."""
    areas = signed_volumes(corners[:, _HALVES[..., :3]].reshape(-1, 3, 2)).reshape(-1, 2, 2)
    inside = areas.prod(axis=2) > 1e-6 * areas.sum(axis=2) ** 2
    lengths = np.linalg.norm(corners[:, :2] - corners[:, 2:], axis=2)
    # The margin keeps rounding from choosing between the equal diagonals of a rectangle.
    shorter = lengths[:, 1] < (1 - 1e-6) * lengths[:, 0]
    return np.where(inside[:, 0] == inside[:, 1], shorter, inside[:, 1]).astype(int)


def _welding(points: Floats, cells: Indices, dim: int, notes: list[str]) -> Indices:
    """Map each point to itself, or to its first twin if no two cells share a vertex."""
    welded = np.arange(len(points))
    uses = np.bincount(cells[:, : dim + 1].ravel(), minlength=len(points))
    used = np.flatnonzero(np.bincount(cells.ravel()))
    firsts, classes = row_classes(points[used])
    if len(firsts) == len(used):
        return welded
    if uses.max() == 1:
        welded[used] = used[firsts][classes]
    else:
        twin = points[used[firsts[np.argmax(np.bincount(classes))]], :dim]
        notes.append(
            f"{len(used) - len(firsts)} points coincide with others, as at {format_point(twin)}, "
            "so the domain has a slit there. If it should not, merge them (in Gmsh: Coherence)."
        )
    return welded


def _merged_groups(blocks: list[Block]) -> dict[int | str, Indices]:
    """Return the rows under each tag, counted through all the blocks."""
    parts: dict[int | str, list[Indices]] = {}
    start = 0
    for block in blocks:
        for tag, rows in block.groups.items():
            parts.setdefault(tag, []).append(start + rows)
        start += len(block.nodes)
    return {tag: np.concatenate(rows) for tag, rows in parts.items()}


def _merged_field(blocks: list[Block], name: str) -> Floats:
    width = next(block.fields[name][0].size for block in blocks if name in block.fields)
    parts = [block.fields.get(name, np.full((len(block.nodes), width), np.nan)) for block in blocks]
    return np.concatenate([part.reshape(-1, width) for part in parts], dtype=float)


def _facets_among(cells: Indices, vertices: Indices, dim: int) -> tuple[Indices, Indices]:
    """Return the facets whose vertices are all among these, and those vertices, sorted."""
    facets = facets_of(cells, dim)
    chosen = np.flatnonzero(np.isin(facets, vertices).all(axis=1))
    return chosen, facets[chosen]


def _tagged_facets(
    cells: Indices, sides: list[Block], welded: Indices, dim: int
) -> dict[int | str, Indices]:
    if not (groups := _merged_groups(sides)):
        return {}
    tagged = np.sort(welded[np.concatenate([block.nodes[:, :dim] for block in sides])], axis=1)
    facets, vertices = _facets_among(cells, tagged, dim)
    of_tagged, of_facets = np.split(row_classes(np.vstack([tagged, vertices]))[1], [len(tagged)])
    return {tag: facets[np.isin(of_facets, of_tagged[rows])] for tag, rows in groups.items()}


def _facets_of_point_sets(
    cells: Indices, point_sets: dict[str, Indices], dim: int, taken: set[int | str]
) -> dict[int | str, Indices]:
    boundaries: dict[int | str, Indices] = {}
    for name in (name for name in point_sets if name not in taken):
        facets, vertices = _facets_among(cells, point_sets[name], dim)
        classes = row_classes(vertices)[1]
        boundaries[name] = facets[np.bincount(classes)[classes] == 1]
    return boundaries


def _named(
    groups: dict[int | str, Indices], names: dict[tuple[int, int], str], dim: int
) -> dict[str, Indices]:
    """List each group under its name and under its number. Empty groups are left out."""
    named: dict[str, Indices] = {}
    for tag in sorted(groups, key=lambda tag: (isinstance(tag, str), tag)):
        keys = [names.get((dim, tag)), str(tag)] if isinstance(tag, int) else [tag]
        for key in filter(None, keys if len(groups[tag]) else []):
            named[key] = np.union1d(named.get(key, groups[tag]), groups[tag])
    return named


def _usable(fields: dict[str, Floats], space: Space) -> dict[str, Field]:
    """Keep the fields that hold numbers, as (n,) or (n, k)."""
    usable = {}
    for name, values in fields.items():
        if values.dtype.kind in "iufb" and not is_bookkeeping(name):
            rows = values.reshape(len(values), -1).astype(float)
            if not np.isnan(rows).all():
                usable[name] = Field(space, rows[:, 0] if rows.shape[1] == 1 else rows)
    return usable
