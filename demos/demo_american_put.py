"""The price of an American put, which may be exercised at any time.

python demo_american_put.py [h]        or        mpirun -n 2 python demo_american_put.py [h]
"""

import sys

from mpi4py import MPI

import fnpde

h = float(sys.argv[1]) if len(sys.argv) > 1 else 1
strike, interest, volatility, expiry = 100, 0.05, 0.25, 1

# x is the price of the share, and t the time left. The put is worth at least its payoff, and where
# it is worth more, it obeys Black and Scholes's equation ∂u/∂t = ½σ²x² u'' + r x u' − r u.
# Nothing depends on y, so a strip serves, with no flux through its long sides.
payoff = f"max({strike} - x, 0)"
strip = fnpde.meshes.polygon([(0, 0), (300, 0), (300, 10 * h), (0, 10 * h)], h)
put = fnpde.ParabolicObstacle(
    strip,
    g=payoff,
    lower=payoff,
    diffusion=f"{volatility}^2 * x^2 / 2",
    drift=f"({volatility}^2 - {interest}) * x, 0",
    reaction=interest,
    boundary="side1,side3",
    u0=payoff,
    dt=expiry / 100,
    t_end=expiry,
)
solution = fnpde.solve(put, put.method(scheme="bdf2"))

spots = [70, 90, 100, 110]
prices = fnpde.evaluate(solution, [(spot, 0) for spot in spots])
if MPI.COMM_WORLD.rank == 0:
    for spot, price in zip(spots, prices, strict=True):
        print(f"the put with the share at {spot} = {price:.4f}")

fnpde.plot(solution, "american_put.png")
