"""Problems with residuals whose lowest sum of squares is known."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy import exp
from scipy.special import wrightomega

from tests.benchmarks import hymod, nist


class Fit(NamedTuple):
    name: str
    residuals: Callable[[np.ndarray], np.ndarray]
    bounds: list[tuple[float, float]]
    target: float
    """It is solved at this sum of squares."""
    log: tuple[int, ...] = ()
    """The variables that are declared on a log scale."""
    exact: Callable[[np.ndarray], np.ndarray] | None = None
    """The residuals that decide whether it is solved, where the search sees rounded ones."""


def rounded(values, digits):
    return np.array([float(f"{value:.{digits}g}") for value in values])


def nist_fit(name, digits=None):
    """With `digits`, it is solved within what rounding can add to the sum of squares or take from it."""
    reference = nist.load(name)
    target = reference.squares * (1 + 1e-6) + 1e-18

    def exact(b):
        return reference.simulate(b) - reference.observed

    if digits is None:
        return Fit(name, exact, reference.bounds, target)
    quantum = 10.0 ** (np.floor(np.log10(np.abs(reference.simulate(reference.certified)))) + 1 - digits)
    variance = quantum**2 / 12
    blur = variance.sum() + 2 * np.sqrt(variance @ exact(reference.certified) ** 2)
    return Fit(
        name,
        lambda b: rounded(reference.simulate(b), digits) - reference.observed,
        reference.bounds,
        target + blur,
        exact=exact,
    )


def hymod_fit():
    residuals = hymod.load()
    return Fit("HYMOD", residuals, hymod.BOUNDS, hymod.TARGET**2 * len(residuals(np.mean(hymod.BOUNDS, axis=1))))


IN_BED = np.array([3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4], dtype=float)


def influenza(x):
    """The SIR model of the 1978 boarding-school outbreak, by Runge–Kutta steps of a tenth of a day."""
    beta, gamma = map(float, x)

    def slopes(s, i):
        infections = beta * s * i / 763
        return -infections, infections - gamma * i

    s, i, h, days = 762.0, 1.0, 0.1, []
    for _ in IN_BED:
        for _ in range(10):
            a = slopes(s, i)
            b = slopes(s + h / 2 * a[0], i + h / 2 * a[1])
            c = slopes(s + h / 2 * b[0], i + h / 2 * b[1])
            d = slopes(s + h * c[0], i + h * c[1])
            s += h / 6 * (a[0] + 2 * b[0] + 2 * c[0] + d[0])
            i += h / 6 * (a[1] + 2 * b[1] + 2 * c[1] + d[1])
        days.append(i)
    return np.array(days) - IN_BED


# fmt: off
VOLTS = np.array([
    -0.2057, -0.1291, -0.0588, 0.0057, 0.0646, 0.1185, 0.1678, 0.2132, 0.2545, 0.2924, 0.3269, 0.3585, 0.3873,
    0.4137, 0.4373, 0.4590, 0.4784, 0.4960, 0.5119, 0.5265, 0.5398, 0.5521, 0.5633, 0.5736, 0.5833, 0.5900,
])
AMPERES = np.array([
    0.7640, 0.7620, 0.7605, 0.7605, 0.7600, 0.7590, 0.7570, 0.7570, 0.7555, 0.7540, 0.7505, 0.7465, 0.7385,
    0.7280, 0.7065, 0.6755, 0.6320, 0.5730, 0.4990, 0.4130, 0.3165, 0.2120, 0.1035, -0.0100, -0.1230, -0.2100,
])
# fmt: on


def solar_cell(x):
    """The one-diode circuit at 33 °C in closed form, printed with nine digits."""
    light, saturation, ideality, series, shunt = x
    thermal = ideality * 8.617333262e-5 * 306.15
    share = shunt / (series + shunt)
    exponent = np.log(series * saturation * share / thermal) + share * (series * (light + saturation) + VOLTS) / thermal
    current = share * (light + saturation - VOLTS / shunt) - thermal / series * wrightomega(exponent)
    return rounded(current, 9) - AMPERES


INFLUENZA = Fit("influenza", influenza, [(0.5, 5), (0.05, 2)], 17.16**2 * 14)
SOLAR_CELL = Fit(
    "solar cell", solar_cell, [(0, 1), (1e-9, 1e-5), (1, 2), (0.001, 0.5), (1, 100)], 7.74e-4**2 * 26, (1,)
)


def _helical_valley(x):
    turn = np.arctan2(x[1], x[0]) / (2 * np.pi)
    return np.array([10 * (x[2] - 10 * turn), 10 * (np.hypot(x[0], x[1]) - 1), x[2]])


def _rosenbrock(x):
    return np.r_[10 * (x[1::2] - x[::2] ** 2), 1 - x[::2]]


def _powell_singular(x):
    a, b, c, d = x
    return np.array([a + 10 * b, 5**0.5 * (c - d), (b - 2 * c) ** 2, 10**0.5 * (a - d) ** 2])


def _wood(x):
    a, b, c, d = x
    return np.array([10 * (b - a**2), 1 - a, 90**0.5 * (d - c**2), 1 - c, 10**0.5 * (b + d - 2), (b - d) / 10**0.5])


def _bard(x):
    u = np.arange(1, 16)
    y = np.array([14, 18, 22, 25, 29, 32, 35, 39, 37, 58, 73, 96, 134, 210, 439]) / 100
    return x[0] + u / ((16 - u) * x[1] + np.minimum(u, 16 - u) * x[2]) - y


def _kowalik_osborne(x):
    u = np.array([4, 2, 1, 0.5, 0.25, 0.167, 0.125, 0.1, 0.0833, 0.0714, 0.0625])
    y = np.array([1957, 1947, 1735, 1600, 844, 627, 456, 342, 323, 235, 246]) / 1e4
    return x[0] * (u**2 + u * x[1]) / (u**2 + u * x[2] + x[3]) - y


def _brown_dennis(x):
    t = np.arange(1, 21) / 5
    return (x[0] + t * x[1] - exp(t)) ** 2 + (x[2] + x[3] * np.sin(t) - np.cos(t)) ** 2


def _box(x):
    t = np.arange(1, 11) / 10
    return exp(-t * x[0]) - exp(-t * x[1]) - x[2] * (exp(-t) - exp(-10 * t))


def _watson(x):
    t = np.arange(1, 30) / 29
    polynomial = np.polynomial.Polynomial(x)
    return np.r_[polynomial.deriv()(t) - polynomial(t) ** 2 - 1, x[0], x[1] - x[0] ** 2 - 1]


def _broyden_tridiagonal(x):
    return (3 - 2 * x) * x - np.r_[0, x[:-1]] - 2 * np.r_[x[1:], 0] + 1


def _boundary_value(x):
    h = 1 / (len(x) + 1)
    return 2 * x - np.r_[0, x[:-1]] - np.r_[x[1:], 0] + h**2 * (x + h * np.arange(1, len(x) + 1) + 1) ** 3 / 2


def _chebyquad(x):
    degrees = np.arange(1, len(x) + 1)
    integrals = np.array([0 if k % 2 else -1 / (k**2 - 1) for k in degrees])
    return np.cos(degrees[:, None] * np.arccos(2 * x - 1)).mean(axis=1) - integrals


def _freudenstein_roth(x):
    a, b = x
    return np.array([a - 13 + ((5 - b) * b - 2) * b, a - 29 + ((b + 1) * b - 14) * b])


def _jennrich_sampson(x):
    i = np.arange(1, 11)
    return 2 + 2 * i - exp(i * x[0]) - exp(i * x[1])


def more_garbow_hillstrom():
    """From Moré, Garbow and Hillstrom (1981), in boxes that are not centred on the solutions."""
    problems = [
        ("Rosenbrock", _rosenbrock, [(-4, 2), (-2, 4)], 0),
        ("Freudenstein-Roth", _freudenstein_roth, [(-10, 20), (-8, 6)], 0),
        (
            "Powell badly scaled",
            lambda x: np.array([1e4 * x[0] * x[1] - 1, exp(-x[0]) + exp(-x[1]) - 1.0001]),
            [(0, 1), (0, 20)],
            0,
        ),
        ("Brown badly scaled", lambda x: np.array([x[0] - 1e6, x[1] - 2e-6, x[0] * x[1] - 2]), [(0, 1e7), (0, 1)], 0),
        ("Beale", lambda x: np.array([1.5, 2.25, 2.625]) - x[0] * (1 - x[1] ** np.arange(1, 4)), [(-3, 5), (-2, 4)], 0),
        ("Jennrich-Sampson", _jennrich_sampson, [(-0.4, 1), (-0.2, 1)], 124.362),
        ("helical valley", _helical_valley, [(-4, 2), (-2, 3), (-3, 4)], 0),
        ("Bard", _bard, [(0, 2), (0.1, 5), (0.1, 5)], 8.21487e-3),
        ("Box", _box, [(0, 5), (5, 30), (0, 20)], 0),
        ("Powell singular", _powell_singular, [(-1, 7), (-4, 2), (-3, 3), (-2, 4)], 0),
        ("Wood", _wood, [(-8, 2), (-4, 2), (-8, 2), (-4, 2)], 0),
        ("Kowalik-Osborne", _kowalik_osborne, [(0, 1)] * 4, 3.07505e-4),
        ("Brown-Dennis", _brown_dennis, [(-20, 50), (-10, 20), (-15, 5), (-7, 5)], 85822.2),
        ("Watson 6", _watson, [(-3, 3)] * 6, 2.28767e-3),
        ("Watson 9", _watson, [(-6, 6)] * 9, 1.39976e-6),
        ("Chebyquad 8", _chebyquad, [(max(0, j / 9 - 0.3), min(1, j / 9 + 0.3)) for j in range(1, 9)], 3.51687e-3),
        ("penalty 10", lambda x: np.r_[1e-5**0.5 * (x - 1), x @ x - 0.25], [(-1, 3)] * 10, 7.08765e-5),
        ("Brown almost linear 10", lambda x: np.r_[x[:-1] + x.sum() - 11, x.prod() - 1], [(-1, 2)] * 10, 0),
        ("Rosenbrock 20", _rosenbrock, [(-4, 2), (-2, 4)] * 10, 0),
        ("boundary value 30", _boundary_value, [(-1, 0.5)] * 30, 0),
        ("Broyden tridiagonal 50", _broyden_tridiagonal, [(-2, 0)] * 50, 0),
    ]
    return [Fit(name, f, bounds, lowest * (1 + 2e-5) + 1e-12) for name, f, bounds, lowest in problems]


def _measured(name, model, truth, bounds, noise):
    """Data whose scatter is at right angles to the model's derivatives at `truth`, which is then the best fit."""
    truth = np.array(truth, dtype=float)
    clean = model(truth)
    slopes = np.array([model(truth + step) - model(truth - step) for step in np.diag(1e-5 * truth)]).T
    scatter = noise * np.random.default_rng(0).standard_normal(len(clean))
    scatter -= slopes @ np.linalg.lstsq(slopes, scatter)[0]
    return Fit(name, lambda x: model(x) - clean - scatter, bounds, scatter @ scatter * (1 + 1e-5))


def applied():
    """Laws of the laboratory, in the careless ranges that people give: across decades, or from zero."""
    t = np.linspace(0.25, 24, 40)
    kelvin = np.linspace(300, 420, 25)
    dose = np.logspace(-3, 2, 30)
    suction = np.logspace(0, 4, 30)
    omega = np.logspace(0, 6, 30)
    channel = np.linspace(0, 60, 240)
    mixing = np.random.default_rng(1).standard_normal((120, 25)) / 5

    def impedance(x):
        z = x[0] + x[1] / (1 + 1j * omega * x[1] * x[2]) + x[3] / (1 + 1j * omega * x[3] * x[4])
        return np.r_[np.log(np.abs(z)), np.angle(z)]

    def peaks(x):
        return sum(a / (1 + ((channel - centre) / width) ** 2) for a, centre, width in x.reshape(-1, 3))

    return [
        _measured(
            "Arrhenius", lambda x: 1 - exp(-x[0] * exp(-x[1] / kelvin)), [3e7, 6200], [(1e3, 1e12), (2e3, 1.2e4)], 0.01
        ),
        _measured(
            "Hill",
            lambda x: x[0] + x[1] / (1 + (x[2] / dose) ** x[3]),
            [4, 90, 0.08, 1.4],
            [(0, 50), (0, 500), (0, 100), (0.2, 5)],
            2,
        ),
        _measured(
            "oral dose",
            lambda x: 100 / x[2] * (exp(-x[1] * t) - exp(-x[0] * t)),
            [1.3, 0.09, 32],
            [(0.2, 10), (0.001, 0.5), (1, 1000)],
            0.05,
        ),
        _measured(
            "van Genuchten",
            lambda x: x[0] + (x[1] - x[0]) * (1 + (x[2] * suction) ** x[3]) ** (1 / x[3] - 1),
            [0.07, 0.43, 0.02, 1.5],
            [(0, 0.2), (0.2, 0.7), (1e-4, 1), (1.05, 5)],
            0.005,
        ),
        _measured(
            "impedance",
            impedance,
            [20, 300, 2e-7, 2500, 4e-5],
            [(0.1, 1e3), (1, 1e5), (1e-10, 1e-3), (1, 1e5), (1e-10, 1e-3)],
            0.01,
        ),
        _measured(
            "damped wave",
            lambda x: x[0] * exp(-x[1] * t) * np.cos(x[2] * t + x[3]),
            [2, 0.12, 0.9, 0.7],
            [(0, 10), (0, 1), (0.1, 4), (-3.2, 3.2)],
            0.05,
        ),
        _measured(
            "five peaks",
            peaks,
            [3, 9, 1.5, 5, 22, 2.5, 2, 28, 1.2, 6, 41, 2, 1.5, 48, 3],
            [bound for centre in range(10, 60, 10) for bound in ((0, 10), (centre - 5, centre + 5), (0.5, 6))],
            0.05,
        ),
        _measured("saturating 25", lambda x: np.tanh(mixing @ x), np.linspace(-1.3, 1.6, 25), [(-2, 3)] * 25, 0.02),
    ]
