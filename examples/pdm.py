"""The Probability Distributed Model (Moore 2007), with the standard recharge function.

It runs any number of rain series or parameter sets at once: arrays broadcast along their last axis.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


class Parameters(NamedTuple):
    rain_factor: Array
    least_capacity_mm: Array
    most_capacity_mm: Array
    capacity_exponent: Array
    evaporation_exponent: Array
    first_store_hours: Array
    second_store_hours: Array
    baseflow_constant: Array
    recharge_constant: Array
    tension_mm: Array
    recharge_exponent: Array
    constant_flow_m3s: Array
    delay_hours: Array


# Cecinati, Rico-Ramirez, Heuvelink and Han (2017), table 6.
CALIBRATED = {
    "lune": [1.08, 34.9, 104.7, 1.37, 4.99, 2.47, 1.46, 5.0, 89_400, 21.4, 3.04, 1.59, 1.29],
    "ribble": [0.94, 32.7, 50.0, 1.35, 1.02, 2.37, 11.16, 37.9, 194_800, 26.7, 4.16, 4.20, 0.69],
    "rawthey": [1.08, 34.4, 50.0, 0.83, 1.87, 2.09, 1.46, 5.0, 237_100, 17.1, 3.71, 3.16, 1.06],
}
LOWER = np.array([0.5, 0, 50, 0.1, 1, 0.5, 0.5, 5, 1e3, 0, 1, 0, 0])
UPPER = np.array([1.5, 45, 400, 2, 5, 20, 20, 500, 3e5, 60, 5, 10, 4])


def flow_m3s(rain_mm: Array, vector: Array, area_km2: float, hours: float, evaporation_mm_h: float) -> Array:
    """The mean flow in each step, from `rain_mm` (step, run) and parameters (13) or (13, run)."""
    p = Parameters(*vector)
    span, power = p.most_capacity_mm - p.least_capacity_mm, p.capacity_exponent + 1
    full = p.least_capacity_mm + span / power

    def stored(capacity: Array) -> Array:
        """The soil's water when every store up to this capacity is full (a Pareto distribution)."""
        empty = np.clip((p.most_capacity_mm - capacity) / span, 0, 1)
        return np.minimum(capacity, full - span / power * empty**power)

    def critical(soil: Array) -> Array:
        empty = np.clip((full - soil) * power / span, 0, 1)
        return np.where(soil < p.least_capacity_mm, soil, p.most_capacity_mm - span * empty ** (1 / power))

    zeros = np.zeros(np.broadcast(rain_mm[0], full).shape)
    soil, first, second, ground = zeros + 0.8 * full, zeros, zeros, zeros
    outflow = []
    for rain in rain_mm:
        evaporation = evaporation_mm_h * hours * (1 - np.clip(1 - soil / full, 0, 1) ** p.evaporation_exponent)
        free = np.maximum(soil - p.tension_mm, 0)
        recharge = np.minimum(hours * free**p.recharge_exponent / p.recharge_constant, free)
        net = p.rain_factor * rain - evaporation - recharge
        wetter = np.where(net > 0, stored(critical(soil) + net), np.maximum(soil + net, 0))
        runoff, soil = np.maximum(net - (wetter - soil), 0), wetter

        first, between = linear_store(first, runoff, hours / p.first_store_hours)
        second, surface = linear_store(second, between, hours / p.second_store_hours)
        # The cubic store's exact recession, which is stable for any step.
        filled = ground + recharge
        ground = filled / np.sqrt(1 + 2 * hours * filled**2 / p.baseflow_constant)
        outflow.append(surface + filled - ground)

    flow = np.array(outflow) * area_km2 / (3.6 * hours)
    steps, delays = np.arange(len(flow)), zeros + p.delay_hours / hours
    delayed = [np.interp(steps - delay, steps, series) for series, delay in zip(flow.T, delays, strict=True)]
    return np.asarray(np.array(delayed).T + p.constant_flow_m3s)


def linear_store(store: Array, inflow: Array, rate: Array) -> tuple[Array, Array]:
    """The store after a step of steady inflow, and what left it."""
    after = store * np.exp(-rate) - inflow * np.expm1(-rate) / rate
    return after, store + inflow - after


def shuffled_complex_evolution(cost: Callable[[Array], Array], shuffles: int, complexes: int = 16) -> Array:
    """SCE-UA (Duan, Sorooshian and Gupta 1992). All complexes evolve in one call of `cost`."""
    rng, count = np.random.default_rng(0), len(LOWER)
    size, each = 2 * count + 1, np.arange(complexes)
    points = rng.uniform(LOWER, UPPER, (size * complexes, count))
    costs = cost(points.T)
    chances = np.arange(size, 0, -1) / (size * (size + 1) / 2)
    for _ in range(shuffles):
        order = costs.argsort()
        # Dealt like cards, so that every complex gets good points and bad.
        points, costs = points[order].reshape(size, complexes, count), costs[order].reshape(size, complexes)
        for _ in range(size):
            chosen = np.sort([rng.choice(size, count + 1, replace=False, p=chances) for _ in each]).T
            worst, centre = points[chosen[-1], each], points[chosen[:-1], each].mean(0)
            random = rng.uniform(points.min(0), points.max(0))
            reflected = 2 * centre - worst
            reflected = np.where(((reflected < LOWER) | (reflected > UPPER)).any(1, keepdims=True), random, reflected)
            trials = np.stack([reflected, (centre + worst) / 2, random])
            scores = cost(trials.reshape(-1, count).T).reshape(3, complexes)
            better = scores < costs[chosen[-1], each]
            taken = np.where(better[0], 0, np.where(better[1], 1, 2))
            points[chosen[-1], each], costs[chosen[-1], each] = trials[taken, each], scores[taken, each]
            order = costs.argsort(0)
            points, costs = points[order, each], costs[order, each]
        points, costs = points.reshape(-1, count), costs.ravel()
    return np.asarray(points[costs.argmin()])
