"""The sections of a Gmsh file, as streams of numbers that are alike for ASCII and binary."""

import functools
import re
from typing import Any

import numpy as np

from fnpde.formats.contents import miscounted, numbers_in, truncated
from fnpde.support.arrays import Floats, Indices

_SECTION_START = re.compile(rb"\$(\w+)[ \t\r]*\n")


class Section:
    """Hands out the lines, and then the numbers, of one section."""

    def __init__(self, name: str, body: bytes, binary: bool, size_bytes: int) -> None:
        self.name, self.body, self.binary = f"the section ${name}", body, binary
        self._size_type = f"<u{size_bytes}"
        self._offset = 0

    def line(self) -> bytes:
        if not self.body:
            raise truncated(self.name)
        line, _, self.body = self.body.lstrip().partition(b"\n")
        return line.strip()

    @functools.cached_property
    def _numbers(self) -> Floats:
        return numbers_in(self.body, self.name)

    def take(self, dtype: Any, count: Any) -> np.ndarray:
        """Return the next items; in ASCII every item is a double."""
        start, count = self._offset, int(count)
        self._offset += count * (np.dtype(dtype).itemsize if self.binary else 1)
        if not start <= self._offset <= len(self.body if self.binary else self._numbers):
            raise truncated(self.name)
        if self.binary:
            return np.frombuffer(self.body, dtype, count, start)
        return self._numbers[start : self._offset]

    def finish(self, missing: int = 0) -> None:
        """Refuse a section that holds less, or more, than its counts announce."""
        if missing > 0:
            raise truncated(self.name)
        if self.body[self._offset :].strip() if self.binary else self._offset < len(self._numbers):
            raise miscounted(self.name)

    def ints(self, count: Any) -> Indices:
        return self.take("<i4", count).astype(np.int64)

    def sizes(self, count: Any) -> Indices:
        return self.take(self._size_type, count).astype(np.int64)

    def doubles(self, count: Any) -> Floats:
        return self.take("<f8", count)

    def numbered_rows(self, count: int, width: int) -> tuple[Indices, Floats]:
        """Return records of one integer and some doubles."""
        if self.binary:
            records = self.take([("number", "<i4"), ("row", "<f8", (width,))], count)
            return records["number"].astype(np.int64), records["row"]
        rows = self.doubles(count * (1 + width)).reshape(count, 1 + width)
        return rows[:, 0].astype(np.int64), rows[:, 1:]


def section_bodies(data: bytes) -> list[tuple[str, bytes]]:
    """Return the name and the bytes of each section."""
    bodies, position = [], 0
    while start := _SECTION_START.search(data, position):
        name, end_mark = start[1].decode(), b"$End" + start[1]
        end = data.find(end_mark, start.end())
        if end < 0:
            raise truncated(f"the section ${name}")
        bodies.append((name, data[start.end() : end]))
        position = end + len(end_mark)
    if not bodies or b"$" in data[position:]:
        raise truncated("its last section")
    return bodies
