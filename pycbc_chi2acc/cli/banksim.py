"""pycbc_banksim, with δχ² for each signal's best template in a second file."""

import argparse
from functools import partial
from typing import TYPE_CHECKING

from ..base.errors import InputError, finite
from ..flags.examples import FILTER, MATCH
from ..flags.shell import Arguments, Parser
from . import dropins

if TYPE_CHECKING:
    from ..dropins.models import ProgramModel
    from ..dropins.on_search import BanksimOnSearch
    from ..dropins.studies import Banksim
    from ..io.tables import Columns
    from ..search.bank import Bank


_EXAMPLE = [
    "--signal-file injections.hdf --template-file bank.hdf",
    "--signal-approximant IMRPhenomXPHM --template-approximant IMRPhenomD",
    FILTER,
    "--filter-signal-length 8",
    MATCH,
]


def parser(
    prog: str = "pycbc_chi2acc_banksim",
    description: str | None = __doc__,
    example: list[str] = _EXAMPLE,
) -> Parser:
    """Return the command's parser, without PyCBC's option groups."""
    command = dropins.new_parser(prog, description, example)
    for prefix in "template", "signal":
        add = command.group("files").add_argument
        add(
            f"--{prefix}-file", required=True, metavar="FILE", help=f"the {prefix}s, as XML or HDF5"
        )
        dropins.add_model(command, prefix)
        add = command.group(prefix).add_argument
        add(
            f"--{prefix}-sample-rate",
            type=float,
            metavar="HZ",
            help=f"the sample rate of the {prefix}s (default: the filter's)",
        )
    add(
        "--use-sky-location",
        action="store_true",
        help="apply the antenna response of each signal's sky position",
    )
    add = command.group("template").add_argument
    add(
        "--total-mass-divide",
        type=float,
        metavar="MASS",
        help="the total mass from which --highmass-approximant is used",
    )
    add(
        "--highmass-approximant",
        metavar="NAME",
        help="the model of the templates from that mass up",
    )
    add = command.group("filtering").add_argument
    add(
        "--filter-signal-length",
        required=True,
        type=int,
        metavar="S",
        help="the length of the segment in seconds",
    )
    add(
        "--mchirp-window",
        metavar="FRACTION[,FRACTION]",
        help="try only templates whose chirp mass is within this fraction of the signal's, below "
        "and above",
    )
    add(
        "--tau0-window",
        type=float,
        metavar="S",
        help="try only templates whose chirp time is within so many seconds of the signal's",
    )
    return command


def main(args: Arguments = None) -> int:
    """Run the command, and return its exit status."""
    return dropins.main(parser(), args, _study, has_scheme=True)


def _study(options: argparse.Namespace) -> "Banksim | BanksimOnSearch":
    from ..dropins.models import FLAGGED
    from ..dropins.on_search import BanksimOnSearch
    from ..dropins.studies import Banksim
    from ..parameters.binary import without
    from ..search.bank import SearchBank, open_bank

    program, signal, bank, columns = program_of(options, Banksim)
    if (production := dropins.production(options)) is None:
        return program
    if production.approximant:
        templates = open_bank(options.template_file, None, production)
    else:
        models = [
            dropins.model(options, "template", model.name).conditioned() for model in bank.models
        ]
        templates = SearchBank(without(columns, *FLAGGED), models, bank.chosen, production)
    return BanksimOnSearch(program, signal, templates, production)


def program_of(
    options: argparse.Namespace, kind: "type[Banksim]", **more: str
) -> "tuple[Banksim, ProgramModel, Bank, Columns]":
    """Return the stock program's study, with its signal, its bank and the bank's own columns."""
    import numpy as np

    from ..dropins.models import ANGLES
    from ..dropins.studies import banksim_bank
    from ..io.files import form_of
    from ..io.tables import read_bank, read_points

    if (options.total_mass_divide is None) != (options.highmass_approximant is None):
        raise InputError("--total-mass-divide and --highmass-approximant go together; give both")
    angles = ANGLES if options.use_sky_location else ("polarization",)
    signal = dropins.model(options, "signal", sample_rate=options.signal_sample_rate, angles=angles)
    template = partial(dropins.model, options, "template", sample_rate=options.template_sample_rate)
    columns, points = read_bank(options.template_file), read_points(options.signal_file)
    if form_of(options.signal_file) == "xml" and "distance" not in points:
        points.pop("inclination", None)  # the stock program does not read sngl_inspiral's
    names = np.full(len(columns["mass1"]), options.template_approximant)
    if options.highmass_approximant:
        heavy = columns["mass1"] + columns["mass2"] >= options.total_mass_divide
        names = np.where(heavy, options.highmass_approximant, names)
    bank = banksim_bank(columns, names, template, options.filter_low_frequency_cutoff)
    search = dropins.search(options, options.filter_signal_length)
    program = kind(
        signal,
        bank,
        points,
        search,
        (options.template_file, options.signal_file),
        snr=options.snr,
        use_sky_location=options.use_sky_location,
        mchirp_window=_window(options.mchirp_window),
        tau0_window=options.tau0_window,
        **more,
    )
    return program, signal, bank, columns


def _window(text: str | None) -> tuple[float, float] | None:
    if text is None:
        return None
    below, _, above = text.partition(",")
    return finite("--mchirp-window", below), finite("--mchirp-window", above or below)
