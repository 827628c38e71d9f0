"""The solutions that the tests of files make by hand."""

from tests.output.conftest import function, shuffled_mesh, solution  # noqa: F401
