"""A picture carried along by a piecewise linear map of its rectangle."""

import itertools
import warnings
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from PIL import Image, ImageOps

from fnpde.meshes.geometry import cell_corners, owned_cell_count
from fnpde.meshes.raster import covering_triangles
from fnpde.support.arrays import Floats
from fnpde.support.errors import InputError
from fnpde.support.files import PathLike, as_path, check_writable, checked_suffix, write_atomically

_OPAQUE_SUFFIXES = (".jpg", ".jpeg", ".bmp", ".ppm")
_DEEP_SUFFIXES = (".png", ".tif", ".tiff")
_SUFFIXES = (*_DEEP_SUFFIXES, ".webp", ".gif", *_OPAQUE_SUFFIXES)
_PIXELS_PER_CHUNK = 250_000
# Where the picture shrinks, a pixel is the mean of at most this many samples along each axis.
_MOST_SAMPLES = 8


def check_image_path(path: PathLike, comm: MPI.Comm) -> None:
    """Refuse a path that ``write_warped`` cannot write. Collective."""
    checked_suffix(as_path(path), _SUFFIXES, "write")
    check_writable(path, comm)


def read_image(path: PathLike) -> Image.Image:
    """Read a picture as it is shown: grey or RGB, with or without opacity, or 16-bit grey."""
    try:
        with warnings.catch_warnings(action="ignore"), Image.open(as_path(path)) as stored:
            image = ImageOps.exif_transpose(stored)
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError) as failure:
        cause = getattr(failure, "strerror", None) or f"it is not a readable image ({failure})"
        raise InputError(f"cannot read {path}: {cause}. Give a PNG or JPEG file.") from None
    if image.mode[0] in "IF":
        levels = np.asarray(image) * (65535.0 if image.mode == "F" else 1.0)
        return Image.fromarray(np.clip(np.nan_to_num(levels), 0, 65535).round().astype(np.uint16))
    if image.mode == "CMYK":
        image.info.pop("icc_profile", None)
    colours = "L" if image.mode in ("1", "L", "LA") else "RGB"
    return image.convert(colours + "A" * image.has_transparency_data)


def write_warped(image: Image.Image | None, u: fem.Function, path: PathLike) -> None:
    """Write rank 0's picture, moved by u. Collective.

    Args:
        u: A P1 map of the picture's rectangle onto itself. The origin is at the lower left.
    """
    space = u.function_space
    mesh = space.mesh
    moved = u.x.array.reshape(-1, 2)[space.dofmap.list[: owned_cell_count(mesh)]]
    parts = mesh.comm.gather(np.stack([cell_corners(mesh), moved]))

    def write(staged: Path) -> None:
        assert image is not None
        corners = np.concatenate(parts, axis=1)
        corners *= image.size / corners[0].max(axis=(0, 1))
        # From (x, y) to (row, column), with the centres of the pixels at whole numbers.
        before, after = corners[..., ::-1] * [-1, 1] + [image.height - 0.5, -0.5]
        result = Image.fromarray(warped(np.asarray(image), before, after))
        _save(result, staged, image.info.get("icc_profile"))

    write_atomically(path, mesh.comm, write)


def warped(pixels: np.ndarray, before: Floats, after: Floats) -> np.ndarray:
    """Return the pixels after triangles (n, 3, 2), in rows and columns, have moved.

    Each new pixel looks up where it came from, so there are no holes. The last of two or four
    channels is the opacity.
    """
    shape = pixels.shape[:2]
    layers = np.moveaxis(np.atleast_3d(pixels), -1, 0).astype(np.float32, order="C")
    # Weighting by the opacity keeps the colour of transparent pixels from showing.
    if has_opacity := len(layers) % 2 == 0:
        layers[:-1] *= layers[-1]
    # Row k of a matrix is how far the source moves for a step of one pixel along axis k.
    steps = np.linalg.solve(after[:, 1:] - after[:, :1], before[:, 1:] - before[:, :1])
    spreads, counts = _footprints(steps)
    covering = covering_triangles(after, shape).ravel()
    result = np.empty((covering.size, len(layers)), dtype=pixels.dtype)
    for start in range(0, covering.size, _PIXELS_PER_CHUNK):
        cells = covering[start : start + _PIXELS_PER_CHUNK]
        places = np.column_stack(np.unravel_index(start + np.arange(len(cells)), shape))
        sources = before[cells, 0] + np.einsum("nk,nkj->nj", places - after[cells, 0], steps[cells])
        values = np.empty((len(cells), len(layers)))
        for count in np.unique(counts[cells]):
            chosen = counts[cells] == count
            values[chosen] = _means(layers, sources[chosen], spreads[cells[chosen]], count)
        if has_opacity:
            values[:, :-1] /= np.maximum(values[:, -1:], 1e-6)
        result[start : start + len(cells)] = values.round()
    return result.reshape(pixels.shape)


def _footprints(steps: Floats) -> tuple[Floats, np.ndarray]:
    """Return the two sides of the patch that a new pixel must average, and the samples a side."""
    _, lengths, directions = np.linalg.svd(steps)
    # The interpolation itself averages over one pixel.
    sides = np.sqrt(np.maximum(lengths**2 - 1, 0))
    counts = np.clip(np.ceil(sides[:, 0] + 0.25), 1, _MOST_SAMPLES).astype(int)
    return sides[..., None] * directions, counts


def _means(layers: Floats, centres: Floats, sides: Floats, count: int) -> Floats:
    from scipy.ndimage import map_coordinates

    total = np.zeros((len(layers), len(centres)))
    for shares in itertools.product((np.arange(count) + 0.5) / count - 0.5, repeat=2):
        places = (centres + np.array(shares) @ sides).T
        total += [map_coordinates(layer, places, order=1, mode="nearest") for layer in layers]
    return total.T / count**2


def _save(image: Image.Image, path: Path, profile: bytes | None) -> None:
    """Save as much as the format can hold: without opacity, the picture goes on white."""
    suffix = path.suffix.lower()
    if image.mode == "I;16" and suffix not in _DEEP_SUFFIXES:
        image = Image.fromarray((np.asarray(image) // 257).astype(np.uint8))
    if image.has_transparency_data and suffix in _OPAQUE_SUFFIXES:
        white = Image.new(image.mode[:-1], image.size, "white")
        white.paste(image.convert(white.mode), mask=image.getchannel("A"))
        image = white
    lossy: dict[str, Any] = {"quality": 95} if suffix in (".jpg", ".jpeg", ".webp") else {}
    image.save(path, icc_profile=profile, **lossy)
