"""STL: triangles in space, each with its own corners."""

from pathlib import Path

import numpy as np

from fnpde.support.arrays import Floats, Indices

_BINARY_FACET = np.dtype([("vectors", "<f4", (4, 3)), ("attribute", "<u2")])
_TEXT_FACET = "\n".join(
    ["facet normal %.9g %.9g %.9g", "outer loop"]
    + 3 * ["vertex %.17g %.17g %.17g"]
    + ["endloop", "endfacet"]
)


def write_stl(path: Path, points: Floats, cells: Indices, title: str) -> None:
    """Write binary STL, or text where single precision would blur the shape."""
    # A diverged iterate has values that no STL reader accepts.
    usable = np.abs(points[:, 2]) < np.finfo("f4").max
    corners = points[cells[usable[cells].all(axis=1)]]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    vectors = np.concatenate([normals[:, None], corners], axis=1)
    if _is_far_from_origin(points[:, :2]) or _is_far_from_origin(points[usable]):
        rows = vectors.reshape(-1, 12)
        np.savetxt(path, rows, _TEXT_FACET, header=f"solid {title}", footer="endsolid", comments="")
        return
    facets = np.zeros(len(vectors), _BINARY_FACET)
    facets["vectors"] = vectors
    heading = title.encode("ascii", "replace")[:80].ljust(80) + len(facets).to_bytes(4, "little")
    path.write_bytes(heading + facets.tobytes())


def _is_far_from_origin(points: Floats) -> bool:
    return len(points) > 0 and np.abs(points).max() > 100 * np.ptp(points, axis=0).max()
