"""Bins of the primary's mass, and the share of a population that lies in each."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..base.notices import notify
from ..io.tables import Columns
from .densities import has_densities, joint_density, mixture_weights, redshift_density
from .reweighting import Population, density_of


def in_mass_bins(
    points: Columns, generated: float, edges: Any, population: Population | None
) -> Iterator[tuple[np.ndarray, dict[str, float]]]:
    """Yield which rows are in each bin, with its edges and its share of the population."""
    if edges is None:
        yield np.ones(len(points["mass1"]), bool), {}
        return
    try:
        edges = np.asarray(edges, float)
    except (TypeError, ValueError):
        edges = np.zeros(0)
    if edges.ndim != 1 or len(edges) < 2 or not (np.diff(edges) > 0).all():
        raise InputError("mass_bins are the edges of the bins; give two or more masses that rise")

    frame = "_source" if "mass1_source" in points else ""
    masses = np.maximum(points[f"mass1{frame}"], points[f"mass2{frame}"])
    shares = _population_shares(points, generated, population)
    for low, high in pairwise(edges.tolist()):
        in_bin = (masses >= low) & ((masses < high) | (masses == edges[-1]) & (high == edges[-1]))
        if not shares[in_bin].any():
            raise InputError(
                f"no signal of the population has a mass from {low:g} to {high:g}; choose "
                f"mass_bins from {masses[shares > 0].min():.3g} to {masses[shares > 0].max():.3g}"
            )
        yield in_bin, {"mass_low": low, "mass_high": high, "population_share": shares[in_bin].sum()}


def _population_shares(
    points: Columns, generated: float, population: Population | None
) -> np.ndarray:
    """Return the share of the population's masses and spins that each row stands for."""
    shares = np.ones(len(points["mass1"]))
    if has_densities(points):
        shares *= mixture_weights(points)
    if population is not None:
        of_redshift = redshift_density(points)
        if of_redshift is None:
            raise InputError("mass_bins of another population need a redshift_sampling_pdf; add it")
        shares = shares * density_of(population, points) * of_redshift / joint_density(points)

    # If faint signals were left out, light ones are under-represented, so use the draw density.
    if generated > len(shares) and "mass1_source_sampling_pdf" in points:
        order = np.argsort(points["mass1_source"])
        masses = points["mass1_source"][order]
        widths = np.diff([masses[0], *(masses[1:] + masses[:-1]) / 2, masses[-1]])
        shares[order] *= widths * points["mass1_source_sampling_pdf"][order]
    elif generated > len(shares):
        notify(
            "each bin's share of the population is estimated from the stored signals, which omit "
            "the faint ones; give a mass1_source_sampling_pdf"
        )
    return shares / shares.sum()
