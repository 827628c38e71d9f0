"""Text files as editors leave them, and the files that they include."""

import codecs
import re
from pathlib import Path

from fnpde.support.errors import InputError
from fnpde.support.text import decoded

_DEEPEST, _MOST_INCLUDES = 8, 10_000


def plain(data: bytes) -> bytes:
    """Undo what an editor may add to a text file: a byte-order mark, UTF-16, blank first lines."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        data = data.decode("utf-16", errors="replace").encode()
    data = data.removeprefix(codecs.BOM_UTF8)
    data = data[re.match(rb"(?:[ \t]*[\r\n])*", data).end() :]  # type: ignore[union-attr]
    return data if b"\n" in data else data.replace(b"\r", b"\n")


def text_of(path: Path) -> str:
    """Return a file's text, with Unix line ends and without the end mark of DOS."""
    return decoded(path.read_bytes()).removesuffix("\x1a")


def included_file(name: str, folders: list[Path]) -> Path:
    """Find a file that another refers to in one of the folders. It must be below the last one."""
    name = name.replace("\\", "/")
    places = [(folder / name).resolve() for folder in folders]
    if not (allowed := [each for each in places if each.is_relative_to(folders[-1].resolve())]):
        raise InputError(
            f"it includes {name}, which is outside its folder. Copy that file into the folder, and "
            "name it there."
        )
    if not (found := [each for each in allowed if each.is_file()]):
        raise InputError(f"it includes {name}, which is missing. Keep the files together.")
    return found[0]


def with_includes(path: Path, statement: re.Pattern[str]) -> str:
    """Return a file's text, with the files that it includes in their places.

    Args:
        statement: Matches an include, with the file in the group ``name``. If the group ``kept``
            takes part, the statement stays, and the file follows it.
    """
    count = 0

    def expanded(file: Path, depth: int) -> str:
        def insert(found: re.Match[str]) -> str:
            nonlocal count
            count += 1
            name = re.sub(r"\s*\n\s*", "", found["name"]).strip().strip("\"'")
            if depth == _DEEPEST or count > _MOST_INCLUDES:
                raise InputError(
                    f"at {name}, its includes go deeper than {_DEEPEST} files or number over "
                    f"{_MOST_INCLUDES:,}. Does a file include itself?"
                )
            head = found[0] + "\n" if found.groupdict().get("kept") else ""
            return head + expanded(included_file(name, [file.parent, path.parent]), depth + 1)

        return statement.sub(insert, text_of(file))

    return expanded(path, 0)
