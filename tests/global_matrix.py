"""A twin of every forward model, by the direct global matrix (Schmidt and Jensen 1985).

It shares no code and no method with the product. The unknowns are the amplitudes of the potentials'
waves in every medium, each referred to the interface that it leaves, and all the interfaces'
conditions are solved at once. The integral over wavenumber is adaptive, hugs the real axis, and
runs until the integrand is gone, so it assumes nothing about where the poles are.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre
from scipy import special
from scipy.linalg import lapack

DECIBELS_PER_TANGENT = 40 * np.pi * np.log10(np.e)
U, W, NORMAL, SHEAR = range(4)
ORDER = np.arange(16)
POINTS, WEIGHTS = legendre.leggauss(len(ORDER))
TO_LEGENDRE = (ORDER[:, None] + 0.5) * legendre.legvander(POINTS, ORDER[-1]).T * WEIGHTS


@dataclass(frozen=True)
class Slab:
    top: float
    foot: float
    density: float
    kp: complex
    ks: complex = 0  # in a fluid


def vertical(k, horizontal):
    root = np.sqrt(k * k - horizontal * horizontal + 0j)
    return np.where(root.imag < 0, -root, root)


def slabs_of(env, frequency, steps=1, cuts=()):
    """Gradients are cut at `cuts`, and then into `steps` slabs a wavelength or so."""
    omega, water, slabs = 2 * np.pi * frequency, env.water, []

    def add(top, foot, speeds, make):
        if speeds[0] == speeds[1]:
            slabs.append(make(top, foot, speeds[0]))
            return
        for a, b in pairwise(sorted({top, foot, *(z for z in cuts if top < z < foot)})):
            count = steps * int(1 + (b - a) * frequency / min(speeds))
            for c, d in pairwise(np.linspace(a, b, count + 1)):
                slabs.append(make(c, d, np.interp((c + d) / 2, (top, foot), speeds)))

    def in_water(top, foot, speed):
        nepers = water.absorption_at(frequency) * np.log(10) / 20_000
        return Slab(top, foot, water.density, omega / speed + 1j * nepers)

    profile = np.reshape(water.speed if np.ndim(water.speed) else [0, water.speed], (-1, 2))
    for ends in pairwise(np.unique(np.clip(np.r_[0, profile[:, 0], water.depth], 0, water.depth))):
        add(*ends, np.interp(ends, *profile.T), in_water)
    for given in (*env.seabed.layers, env.seabed.halfspace):
        layer, top = given.at_frequency(frequency), slabs[-1].foot
        rise = layer.cp_gradient and layer.cp_gradient * layer.thickness

        def in_layer(top, foot, speed, layer=layer):
            ks = layer.cs and omega / layer.cs * (1 + 1j * layer.alpha_s / DECIBELS_PER_TANGENT)
            kp = omega / speed * (1 + 1j * layer.alpha_p / DECIBELS_PER_TANGENT)
            return Slab(top, foot, layer.density, kp, ks)

        add(top, top + layer.thickness, (layer.cp, layer.cp + rise), in_layer)
    return slabs


def _wave(slab, k, slope, shear):
    """Displacements, and stresses over omega^2, of a potential exp(i k x + slope z)."""
    rigidity = slab.density / slab.ks**2 if slab.ks else 0
    even, odd = 2 * rigidity * k * k - slab.density, 2j * rigidity * k * slope
    return np.array([-slope, 1j * k, odd, -even] if shear else [1j * k, slope, even, odd])


class System:
    """The conditions at all interfaces, for each wavenumber k, as one banded matrix."""

    def __init__(self, slabs, k):
        self.slabs, self.k, self.waves = slabs, k, []  # (slab, shear, slope, depth of reference)
        for i, slab in enumerate(slabs):
            for shear, own in enumerate((slab.kp, slab.ks) if slab.ks else (slab.kp,)):
                slope = 1j * vertical(own, k)
                leaving = ((slope, slab.top), (-slope, slab.foot))
                self.waves += [(i, shear, *wave) for wave in leaving if np.isfinite(wave[1])]
        self.rows = {(0, NORMAL): 0} if np.isfinite(slabs[0].top) else {}  # by the slab below
        for i, (above, below) in enumerate(pairwise(slabs), 1):
            solids = bool(above.ks) + bool(below.ks)
            for quantity in (W, NORMAL, SHEAR, U)[: 2 + solids]:
                self.rows[i, quantity] = len(self.rows)

    def _jumps(self, i, values, at_foot):
        """What a wave in slab i adds to the jumps at its top or its foot, by row."""
        for quantity in range(4):
            if (row := self.rows.get((i + at_foot, quantity))) is not None:
                unit = 1000 if quantity >= NORMAL else np.abs(self.k) + abs(self.slabs[0].kp)
                yield row, values[quantity] * ((1 if at_foot else -1) / unit)

    def solve(self, sources=()):
        """Amplitudes by wave and k.

        A source is (slab, at its foot, slope, potential there).
        """
        size, count = len(self.waves), len(self.k)
        band = 5 if any(slab.ks for slab in self.slabs) else 2
        matrix = np.zeros((count, size, 3 * band + 1), complex)
        for column, (i, shear, slope, start) in enumerate(self.waves):
            slab = self.slabs[i]
            wave = _wave(slab, self.k, slope, shear)
            for at_foot, depth in enumerate((slab.top, slab.foot)):
                if np.isfinite(depth):
                    there = wave if depth == start else wave * np.exp(slope * (depth - start))
                    for row, value in self._jumps(i, there, at_foot):
                        matrix[:, column, 2 * band + row - column] = value
        known = np.zeros((count, size), complex)
        for i, at_foot, slope, potential in sources:
            wave = _wave(self.slabs[i], self.k, slope, False) * potential
            for row, value in self._jumps(i, wave, at_foot):
                known[:, row] -= value
        packed = matrix.reshape(count * size, -1).T
        factors, pivots, found, _ = lapack.zgbsv(band, band, packed, known.ravel(), True, True)
        self._diagonal = factors[2 * band] * np.where(pivots == np.arange(len(pivots)), 1, -1)
        return found.reshape(count, size).T

    def determinant(self):
        """Its logarithm."""
        self.solve()
        return np.log(self._diagonal).reshape(len(self.k), -1).sum(axis=1)


def hankel_transform(kernel, ranges, k0, end, accuracy):
    """The integral of kernel(k) J0(k r) k dk by row and range, and its error by range.

    Panels are halved until Legendre series hold the kernel to about `accuracy` / range. Where J0
    turns too often for Gauss's rule, the series is integrated against it exactly, after Filon.
    """
    ranges = np.asarray(ranges, float)
    reach = max(ranges.max(), 10 / k0)
    dip = 0.05 / reach
    edges = np.r_[0, np.geomspace(dip, end, int(np.log2(end / dip)) + 2) - 1j * dip]
    middle, half = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
    total, error = 0, 0
    while len(middle):
        k = middle[:, None] + half[:, None] * POINTS
        values = kernel(k.ravel()).reshape(-1, *k.shape) * k
        tails = np.abs(values @ TO_LEGENDRE[-2:].T).max(axis=(0, 2)) * np.abs(half)
        tails = tails[:, None] / np.sqrt(1 + np.abs(middle)[:, None] * ranges)
        done = np.all(tails * np.maximum(ranges, 1 / k0) < accuracy, axis=1)
        done |= (np.abs(half) < dip / 4) | (len(middle) > 1500)  # what is left is rounding
        error = error + np.sum(tails[done] ** 2, axis=0)
        columns = [_panels(values[:, done], middle[done], half[done], r) for r in ranges]
        total = total + np.transpose(columns)
        middle, half = middle[~done], half[~done] / 2
        middle, half = np.r_[middle - half, middle + half], np.r_[half, half]
    return total, np.sqrt(error)


def _panels(values, middle, half, r):
    x = (middle[:, None] + half[:, None] * POINTS) * r
    weights, fast = np.empty(x.shape, complex), np.abs(half) * r > 3
    weights[~fast] = WEIGHTS * special.jv(0, x[~fast])
    if fast.any():
        moments = (1j**ORDER * special.spherical_jn(ORDER, half[fast, None].real * r)) @ TO_LEGENDRE
        turn = np.exp(1j * middle[fast, None] * r)
        weights[fast] = special.hankel1e(0, x[fast]) * moments * turn
        weights[fast] += special.hankel2e(0, x[fast]) * moments.conj() / turn
    return np.einsum("dpn,pn->d", values, weights * half[:, None])


def _field(slabs, source, depths, ranges, accuracy):
    feet = [slab.foot for slab in slabs]
    home, places = np.searchsorted(feet, source), np.searchsorted(feet, depths)
    own = slabs[home]

    def scattered(k):
        system, slope = System(slabs, k), 1j * vertical(own.kp, k)
        ends = ((0, -slope, own.top), (1, slope, own.foot))
        amplitudes = system.solve(
            (home, at_foot, rate, -np.exp(rate * (depth - source)) / slope / own.density)
            for at_foot, rate, depth in ends
            if np.isfinite(depth)
        )
        found = np.zeros((len(depths), len(k)), complex)
        for amplitude, (i, _, rate, start) in zip(amplitudes, system.waves, strict=True):
            for j in np.flatnonzero(places == i):
                found[j] += slabs[i].density * amplitude * np.exp(rate * (depths[j] - start))
        return found

    k0 = slabs[0].kp.real
    field, error = hankel_transform(scattered, ranges, k0, 100 + 30 * k0, accuracy)
    paths = np.hypot(np.c_[depths] - source, ranges)
    return field + (places == home)[:, None] * np.exp(1j * own.kp * paths) / paths, error


def graded(env):
    return bool(np.ndim(env.water.speed)) or any(layer.cp_gradient for layer in env.seabed.layers)


def _in_the_limit(env, compute):
    """compute(steps) gives values and their errors. Over gradients they are extrapolated."""
    if not graded(env):
        return compute(1)
    (coarse, _), (medium, _), (fine, error) = map(compute, (3, 6, 12))
    first, second = (4 * medium - coarse) / 3, (4 * fine - medium) / 3
    change = (second - first) / 15
    return second + change, error + np.abs(np.atleast_2d(change)).max(axis=0)


def field(env, frequency, source, depths, ranges, accuracy=1e-9):
    """Pressure by depth and range, and its error by range.

    The source must be half a metre from any interface, or as far above or below each receiver.
    """

    def compute(steps):
        slabs = slabs_of(env, frequency, steps, (source, *depths))
        return _field(slabs, source, depths, ranges, accuracy)

    return _in_the_limit(env, compute)


def _plane(env, frequency, k, steps):
    sea = replace(env.water, speed=env.water.bottom_speed, depth=1.0, absorption=None)
    water, *beds = slabs_of(replace(env, water=sea), frequency, steps)
    system = System([replace(water, top=-np.inf), *beds], k + 0j)
    return system.solve([(0, 1, 1j * vertical(water.kp, k), 1)])[0]


def plane(env, frequency, k):
    """The reflection coefficient at horizontal wavenumbers, and its error."""
    return _in_the_limit(env, lambda steps: (_plane(env, frequency, k, steps), 0))


def spherical(env, frequency, ranges, height, accuracy=1e-9):
    k0, paths = 2 * np.pi * frequency / env.water.bottom_speed, np.hypot(ranges, height)

    def compute(steps):
        def reflected(k):
            kz = vertical(k0, k)
            return 1j * _plane(env, frequency, k, steps) * np.exp(1j * kz * height) / kz

        found, error = hankel_transform(reflected, ranges, k0, 1.1 * k0 + 40 / height, accuracy)
        return found[0] * paths * np.exp(-1j * k0 * paths), error * paths

    return _in_the_limit(env, compute)


def mode_count(env, frequency):
    """Of lossless fluids: the zeros of the solution at cut-off, from the surface to infinity."""
    *slabs, base = slabs_of(env, frequency)
    value, flux, zeros = 0.0, 1.0, 0
    for slab in slabs:
        q = vertical(slab.kp, base.kp) + 1e-12
        z = np.linspace(0, slab.foot - slab.top, int(q.real * (slab.foot - slab.top)) + 2)
        values = (value * np.cos(q * z) + flux * slab.density * np.sin(q * z) / q).real
        flux = (flux * np.cos(q * z[-1]) - value * q * np.sin(q * z[-1]) / slab.density).real
        zeros += np.sum(np.sign(values[1:]) * np.sign(values[:-1]) < 0)
        value, flux = np.array([values[-1], flux]) / np.hypot(values[-1], flux)
    return zeros + (value * flux < 0)


def roots(env, frequency, guesses):
    """The modes' wavenumbers nearest to `guesses`, by Newton's method on the determinant."""
    slabs, k = slabs_of(env, frequency), np.array(guesses, complex)
    for _ in range(4):
        # The step stays clear of the media's own wavenumbers, which are branch points.
        step = 1e-5 * np.abs(k[:, None] - [slab.kp for slab in slabs]).min(axis=1) + 1e-14
        logs = System(slabs, np.r_[k - step, k + step, k + 1e-3 * step]).determinant()
        before, after, here = np.exp(logs.reshape(3, -1) - logs[: len(k)])
        k = k + 1e-3 * step - 2 * step * here / (after - before)
    return k
