"""``fnpde plot``."""

import argparse

from mpi4py import MPI

from fnpde.cli import terminal
from fnpde.cli.terminal import Exit
from fnpde.output.archive import load
from fnpde.plotting.pictures import plot
from fnpde.support.files import as_path


def plot_command(arguments: argparse.Namespace) -> Exit:
    """Draw a saved solution."""
    solution = load(arguments.file, comm=MPI.COMM_WORLD)
    picture = arguments.output or as_path(arguments.file).with_suffix(".png")
    plot(solution, picture)
    terminal.show(f"written: {picture}")
    return Exit.SOLVED
