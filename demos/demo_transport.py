"""One picture morphs into another along the optimal transport between them.

python demo_transport.py [h]        or        mpirun -n 2 python demo_transport.py [h]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFilter, ImageFont

import fnpde

h = float(sys.argv[1]) if len(sys.argv) > 1 else 1 / 64
mesh = fnpde.meshes.square(h, "unstructured")

# Any picture is a density. These two are letters; ":0.02:1" gives the values of black and white.
with tempfile.TemporaryDirectory() as folder:
    for letter in "AB":
        picture = Image.new("L", (128, 128))
        font = ImageFont.load_default(130)
        ImageDraw.Draw(picture).text((64, 64), letter, 255, font, "mm", stroke_width=4)
        picture.filter(ImageFilter.GaussianBlur(1)).save(Path(folder, f"{letter}.png"))
    first, second = (f"{Path(folder, letter)}.png:0.02:1" for letter in "AB")
    problem = fnpde.OptimalTransport(mesh, first, target=mesh, target_density=second)

# The default would come to this method too, after trying Newton's on the sharp edges.
solution = fnpde.solve(problem, "semi-discrete")

# At the time t, the mass that started at x is at (1 − t) x + t T(x). Many small grains show it.
count = 5 * round(1 / h)
grains = (np.indices((count, count)).reshape(2, -1).T + 0.5) / count
images = fnpde.evaluate(solution.fields["map"], grains)
masses = fnpde.evaluate(solution.fields["source_density"], grains)
frames = []
for t in np.linspace(0, 1, 5):
    x, y = ((1 - t) * grains + t * images).T
    frames.append(np.histogram2d(1 - y, x, round(1 / h), [(0, 1), (0, 1)], weights=masses)[0])

if mesh.comm.rank == 0:
    print(f"distance = {solution.diagnostics['wasserstein']:.4f}")
    print(f"residual = {solution.diagnostics['residual']:.3g}")
    strip = np.hstack(frames)
    shades = 255 - np.clip(255 * strip / np.quantile(strip, 0.97), 0, 255)
    film = Image.fromarray(shades.astype(np.uint8))
    film.resize((1000, 200), Image.Resampling.BICUBIC).save("transport.png")
