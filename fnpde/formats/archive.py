"""The .fnpde file: a ZIP archive of one JSON document and NumPy arrays.

docs/fnpde-format.md specifies it. Every later release must read what this one writes.
"""

import io
import json
import tokenize
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fnpde.support.errors import InputError

type Document = dict[str, Any]
type Decoder[T] = Callable[[Document, Callable[[str], NDArray]], T]

VERSION = 1

_DOCUMENT = "fnpde.json"
# A ZIP file starts with a header of 30 bytes, and then the name of its first member.
_ZIP_MAGIC, _NAME_OFFSET = b"PK\x03\x04", 30
_ZIP_FAULTS = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OSError)


def write_archive(path: Path, document: Document, arrays: dict[str, NDArray]) -> None:
    """Write the document first, where it identifies even a truncated file."""
    heading = {"format": "fnpde", "version": VERSION}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        with archive.open(_DOCUMENT, "w") as member:
            member.write(json.dumps(heading | document, indent=1, allow_nan=False).encode())
        for name, array in arrays.items():
            with archive.open(name, "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, version=(1, 0), allow_pickle=False)


def read_archive[T](path: Path, decode: Decoder[T]) -> T:
    """Decode the document, given a reader of its arrays. What fails in that is called damage."""
    try:
        with path.open("rb") as file:
            start = file.read(_NAME_OFFSET + len(_DOCUMENT))
    except OSError as failure:
        raise InputError(f"cannot read {path}: {failure.strerror}. Check the path.") from None
    try:
        with zipfile.ZipFile(path) as archive:
            if _DOCUMENT in archive.namelist():
                return _decoded(archive, path, decode)
    except InputError:
        raise
    except _ZIP_FAULTS:
        pass
    except KeyError as failure:
        raise _damaged(path, f"a part is missing ({failure.args[0]})") from None
    except (ValueError, TypeError, IndexError, AttributeError, OverflowError) as failure:
        raise _damaged(path, str(failure)) from None
    if _starts_as_ours(start):
        raise _damaged(path, "it is cut short or corrupt" if start else "it is empty")
    raise _foreign(path)


def _starts_as_ours(start: bytes) -> bool:
    name = start[_NAME_OFFSET:]
    return _ZIP_MAGIC.startswith(start[:4]) and _DOCUMENT.encode().startswith(name)


def _decoded[T](archive: zipfile.ZipFile, path: Path, decode: Decoder[T]) -> T:
    document = json.loads(archive.read(_DOCUMENT))
    if document["format"] != "fnpde":
        raise _foreign(path)
    if (version := document["version"]) > VERSION:
        raise InputError(
            f"cannot read {path}: its format has version {version}, and this fnpde "
            f"reads up to version {VERSION}. Upgrade fnpde."
        )

    def array(name: str) -> NDArray:
        # Reading the member whole checks its CRC before NumPy parses any of it.
        file = io.BytesIO(archive.read(name))
        try:
            return np.lib.format.read_array(file, allow_pickle=False)
        except (SyntaxError, tokenize.TokenError, MemoryError):
            raise ValueError(f"the heading of {name} is wrong") from None

    return decode(document, array)


def _damaged(path: Path, cause: str) -> InputError:
    return InputError(f"cannot read {path}: the file is damaged: {cause}. Copy or save it again.")


def _foreign(path: Path) -> InputError:
    return InputError(
        f"cannot read {path}: it is not a .fnpde file. Only a solution saved with the suffix "
        ".fnpde can be loaded."
    )
