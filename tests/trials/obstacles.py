"""Trials of the steady and the parabolic obstacle problem."""

import numpy as np
from dolfinx.mesh import exterior_facet_indices, locate_entities_boundary

import fnpde

from .domains import direction, log_uniform, random_domain, rotation
from .formulas import Formula, absolute, dot, exp, greatest, least, sin, sqrt, text, where
from .judging import Trial, against
from .shapes import layers, plane, random_height, random_shape

_COUNT = 20


def obstacle(rng):
    kinds = [_free_boundary, _free_boundary, _two_materials, _blade, _layer, _cooled_side]
    return kinds[rng.integers(len(kinds))](rng)


def _operator(rng, domain):
    """Return a label, and the diffusion, drift and reaction in the unit coordinates."""
    anisotropy = rng.choice([1, log_uniform(rng, 1, 100)])
    turn = rotation(rng, domain.dim)
    diffusion = turn @ np.diag([1 / anisotropy] + [1] * (domain.dim - 1)) @ turn.T
    speed = rng.choice([0, log_uniform(rng, 1, 1000)])
    reaction = rng.choice([0, log_uniform(rng, 0.1, 1000)])
    label = f"anisotropy {anisotropy}, drift {speed}, reaction {reaction}"
    return label, (diffusion + diffusion.T) / 2, speed * direction(rng, domain.dim), reaction


def _coefficients(domain, diffusion, drift, reaction, rate=1.0):
    return {
        "diffusion": rate * diffusion * domain.length**2,
        "drift": rate * drift * domain.length if drift.any() else None,
        "reaction": rate * reaction,
    }


def _lifted_off(shape, normal, s, diffusion, drift, reaction):
    """Return u, which leaves the shape where s > 0, and the load that presses it on elsewhere."""
    gap = greatest(s, 0)
    u = shape.value + gap**2
    second = shape.contracted(diffusion) + where(s > 0, 2 * normal @ diffusion @ normal, 0)
    first = dot(drift, shape.gradient) + 2 * (drift @ normal) * gap
    return u, reaction * u - second + first - where(s > 0, 0, 2)


def _bound(height, formula):
    """A negative height turns the problem upside down."""
    return {"lower" if height > 0 else "upper": text(height * formula)}


def _steady(label, domain, height, u, f, bound, more):
    def pose(mesh, level):
        arguments = _bound(height, bound) | more(mesh)
        return fnpde.Obstacle(mesh, text(height * f), text(height * u), **arguments)

    return Trial(f"{label}, height {height:g}", domain, pose, against((height * u).at))


def _signed_height(rng):
    return random_height(rng) * rng.choice([-1, 1])


def _free_boundary(rng):
    domain = random_domain(rng, count=_COUNT)
    shape = random_shape(rng, domain)
    label, *operator = _operator(rng, domain)
    u, f = _lifted_off(shape, *plane(rng, domain), *operator)
    more = _coefficients(domain, *operator)
    label = f"{shape.label}, {label}"
    return _steady(label, domain, _signed_height(rng), u, f, shape.value, lambda mesh: more)


def _two_materials(rng):
    """A constant flux crosses a jump or a thin wall, above an obstacle that it does not touch."""
    domain = random_domain(rng, count=_COUNT)
    label, resistance, u = layers(rng, plane(rng, domain)[1])
    more = {"diffusion": text(log_uniform(rng, 1e-6, 1e6) / resistance)}
    return _steady(label, domain, _signed_height(rng), u, 0, -1000, lambda mesh: more)


def _blade(rng):
    """A membrane rests on an obstacle that is narrower than a cell."""
    domain = random_domain(rng, count=_COUNT)
    _, s = plane(rng, domain)
    width = log_uniform(rng, 1e-3, 2e-2)
    u = -greatest(absolute(s), width)
    blade = where(absolute(s) < width, -width, -5)
    label = f"blade of width {2 * width}"
    return _steady(label, domain, _signed_height(rng), u, 0, blade, lambda mesh: {})


def _layer(rng):
    """A drift presses u into a layer at one side of a box."""
    domain = random_domain(rng, ["box"], count=_COUNT)
    normal = domain.axes[0]
    speed = log_uniform(rng, 10, 1e4)
    s = dot(normal, domain.coordinates) - (domain.points @ normal).max()
    u = s - exp(speed * s)
    more = _coefficients(domain, np.eye(domain.dim), speed * normal, 0)
    label = f"layer, drift {speed}"
    return _steady(label, domain, _signed_height(rng), u, speed, -1000, lambda mesh: more)


def _cooled_side(rng):
    """One side of a box has a flux, or Robin's condition, in place of g."""
    domain = random_domain(rng, ["box"], count=_COUNT)
    shape = random_shape(rng, domain)
    normal, s = plane(rng, domain)
    height = _signed_height(rng)
    u, f = _lifted_off(shape, normal, s, np.eye(domain.dim), np.zeros(domain.dim), 0)
    outwards = domain.axes[0]
    robin = rng.choice([0, log_uniform(rng, 0.1, 100)])
    flux = dot(outwards, shape.gradient) + 2 * (outwards @ normal) * greatest(s, 0) + robin * u
    depth = (domain.points @ outwards).max() - dot(outwards, domain.coordinates)

    def more(mesh):
        side = locate_entities_boundary(mesh, domain.dim - 1, lambda x: depth.at(x.T) < 1e-8)
        mesh.topology.create_connectivity(domain.dim - 1, domain.dim)
        return {
            "boundary": np.setdiff1d(exterior_facet_indices(mesh.topology), side),
            "diffusion": domain.length**2,
            "robin": robin * domain.length,
            "flux": text(height * domain.length * flux),
        }

    return _steady(f"{shape.label}, robin {robin}", domain, height, u, f, shape.value, more)


def parabolic_obstacle(rng):
    """The free boundary moves, while everything rises smoothly or in less than a step."""
    domain = random_domain(rng, count=14)
    shape = random_shape(rng, domain)
    label, *operator = _operator(rng, domain)
    height = _signed_height(rng)
    duration = rng.choice([1, log_uniform(rng, 1e-6, 1e6)])
    clock = Formula("t") / duration
    normal, s = plane(rng, domain)
    speed = round(rng.uniform(-0.3, 0.3), 2)
    s = s + speed * clock
    if rng.random() < 0.5:
        start, width = round(rng.uniform(0.1, 0.9), 3), log_uniform(rng, 1e-3, 3e-2)
        label += f", pulse at {start} for {width}"
        rise = least(greatest((clock - start) / width, 0), 1) / 2
        rate = where(absolute(clock - start - width / 2) < width / 2, 0.5 / width, 0)
    else:
        rise, rate = sin(clock) / 2, sqrt(1 - sin(clock) ** 2) / 2
    u, f = _lifted_off(shape, normal, s, *operator)
    u = height * (u + rise)
    f = height / duration * (f + operator[2] * rise + rate + 2 * speed * greatest(s, 0))
    arguments = _coefficients(domain, *operator, 1 / duration) | _bound(height, shape.value + rise)

    def pose(mesh, level):
        step = duration / (8 * 2**level)
        return fnpde.ParabolicObstacle(
            mesh, f.text, u.text, u0=u.text, dt=step, t_end=duration, **arguments
        )

    label = f"{shape.label}, {label}, height {height:g}, duration {duration:g}"
    return Trial(label, domain, pose, against(lambda points: u.at(points, duration)))


def wall_layer(rng):
    """A drift, a reaction or both make a layer at one side of a box."""
    domain = random_domain(rng, ["box"], count=_COUNT)
    normal = domain.axes[0]
    while True:
        label, diffusion, drift, reaction = _operator(rng, domain)
        reaction *= 30
        a, b = normal @ diffusion @ normal, normal @ drift
        decay = (b + np.sqrt(b**2 + 4 * a * reaction)) / (2 * a)
        if decay > 5:
            break
    s = dot(normal, domain.coordinates) - (domain.points @ normal).max()
    u = s - exp(decay * s)
    more = _coefficients(domain, diffusion, drift, reaction)
    f = b + reaction * s
    return _steady(label, domain, _signed_height(rng), u, f, -1000, lambda mesh: more)
