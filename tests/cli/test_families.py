"""The flags and keys that only some equations have."""

from pathlib import Path

import numpy as np
import pytest

import fnpde


@pytest.mark.parametrize(
    "target", ['"1,0; 3,0; 3,2; 1,2"', "square --target-set side=2 --target-set corner=1,0"]
)
def test_a_target_is_corners_or_a_domain(command, target):
    result = command(f"solve transport --mesh square --h 1/4 --target {target} --json").json
    # The map is (2x + 1, 2y).
    assert result["diagnostics"]["wasserstein"] == pytest.approx(np.sqrt(7 / 3 + 1 / 3), rel=1e-4)


def test_files_within_tables_are_relative_to_the_problem_file(command):
    Path("job").mkdir()
    Path("job/q.csv").write_text("x,y,q\n0,0,6\n1,0,6\n0,1,6\n1,1,6\n")
    Path("job/p.toml").write_text(
        'equation = "obstacle"\nmesh = "square"\nh = 0.25\nboundary = "left"\nexact = "3*x"\n'
        'diffusion = [[2, 0], [0, "1 + x"]]\n[flux]\nright = "q.csv"\ntop = 0\nbottom = 0\n'
    )
    assert command("run job/p.toml --json").json["errors"]["max"] < 1e-9


def test_a_path_is_reported_and_drawn(command):
    line = "solve eikonal --mesh square --h 1/16 --sources 0,0 --path 0.6,0.8"
    (path,) = command(f"{line} --json").json["paths"]
    assert path["length"] == pytest.approx(1, abs=0.01)
    assert np.array(path["points"])[[0, -1]] == pytest.approx(np.array([[0.6, 0.8], [0, 0]]))
    assert "path from (0.6, 0.8)" in command(f"{line} --plot way.png").out


def test_a_signed_distance(command):
    assert command('distance square --h 1/8 --level-set "5*x - 2" -o d.fnpde').code == 0
    assert fnpde.error(fnpde.load("d.fnpde"), "x - 0.4", "max") < 1e-6


def test_a_surface_comes_from_a_file_or_by_name(command):
    assert command("solve eikonal --mesh sphere --h 0.2 --sources 0,0,1 -o s.vtu").code == 0
    line = "solve eikonal --mesh s.vtu --sources 0,0,1 --exact acos(clip(z,-1,1)) --json"
    assert "surface" in command(line).err
    assert command(f"{line} --surface").json["errors"]["max"] < 0.05
