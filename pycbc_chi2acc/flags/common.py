"""The flags that commands share."""

import argparse
from collections.abc import Sequence
from typing import Any

from . import search
from .shell import Parser

STANDARDS = {"chisq": ["chisq"], "detection": ["detection"], "both": ["chisq", "detection"]}
MODES = "parameters", "orientation", "physical", "time-phase"
_PAIRS: dict[str, Any] = {"nargs": "+", "default": [], "metavar": "NAME:VALUE"}


def add_models(
    parser: Parser, *, signal: str | None, template: str | None, takes_several: bool = False
) -> None:
    """Add the flags of the two models.

    `signal` and `template` describe each model's default in the help, and None makes the flag
    required. A `signal` of "" leaves out the signal's flags.
    """
    group = parser.group("models")
    if signal != "":
        group.add_argument(
            "--signal-approximant",
            required=signal is None,
            metavar="NAME",
            help="the signal's model: an approximant, a Python module:function, or an LVCNR or "
            "strain file" + (f" (default: {signal})" if signal else ""),
        )
        group.add_argument(
            "--signal-options", **_PAIRS, help="options of the signal's model, such as dchi3:0.1"
        )
    group.add_argument(
        "--template-approximant",
        required=template is None,
        nargs="+",
        metavar="NAME[:RULE]",
        help="the template's model: an approximant, a Python module:function, or a rule such as "
        "'SPAtmplt:mtotal<4' IMRPhenomD:else"
        + ("; name several models to compare them" if takes_several else "")
        + (f" (default: {template})" if template else ""),
    )
    group.add_argument(
        "--template-options",
        **_PAIRS,
        help="options of the template's model, such as phase_order:4",
    )


def add_two_models(parser: Parser, modes: Sequence[str]) -> None:
    """Add the flags of a study of two models over many binaries, with its `modes` of fitting."""
    add_models(parser, signal="each row's approximant", template=None)
    add_points(parser)
    search.add_search(parser)
    add_standards(parser, maximize=modes)


def add_standards(
    parser: Parser, *, snr: bool = True, maximize: Sequence[str] = (), effort_flag: str = "--effort"
) -> None:
    """Add the flags on which the verdict depends. The first mode in `maximize` is the default."""
    group = parser.group("verdict")
    if snr:
        group.add_argument(
            "--snr",
            type=float,
            help="the matched-filter SNR (default: from the binary's distance, or 20)",
        )
    if maximize:
        group.add_argument(
            "--maximize",
            choices=maximize,
            default=maximize[0],
            help=f"what to fit the template over (default: {maximize[0]})",
        )
        group.add_argument(
            effort_flag,
            type=float,
            default=1,
            metavar="X",
            help="a factor on the work of each fit (default: 1)",
        )
    if "parameters" in maximize:
        group.add_argument(
            "--fit",
            nargs="+",
            metavar="NAME",
            help="the parameters to fit, such as mchirp q chi_eff; +dchi3 adds one to the "
            "default, which is every parameter that both models have",
        )
    group.add_argument(
        "--epsilon-max",
        type=float,
        default=0.005,
        metavar="X",
        help="the mismatch that the detection standard allows (default: 0.005)",
    )


def add_require(parser: Parser | argparse._ArgumentGroup) -> None:
    """Add ``--require`` and ``--baseline-file``, which set the exit status."""
    parser.add_argument(
        "--require", choices=STANDARDS, help="exit with status 1 unless this standard is met"
    )
    parser.add_argument(
        "--baseline-file",
        metavar="FILE",
        help="an earlier result; exit with status 1 if a row has become worse",
    )


def add_points(parser: Parser) -> None:
    """Add the flags that give or draw many binaries."""
    group = parser.group("binaries")
    group.add_argument(
        "--param-file",
        metavar="FILE",
        help="a table, bank, injection file, posterior or prior ini; FILE:TABLE picks one of a "
        "file's tables",
    )
    group.add_argument(
        "--params",
        **_PAIRS,
        help="values for every row, or ranges to draw from, such as mass1:10:50",
    )
    group.add_argument(
        "--num-points",
        type=int,
        metavar="N",
        help="how many binaries to draw from ranges, a prior or a population",
    )
    group.add_argument("--seed", type=int, default=0, help="the random seed (default: 0)")


def add_bank(parser: Parser) -> None:
    """Add the template bank."""
    group = parser.group("bank")
    group.add_argument(
        "--bank-file",
        required=True,
        metavar="FILE",
        help="the template bank, as HDF5, XML or a text table",
    )


def add_output(parser: Parser | argparse._ArgumentGroup, *, required: bool) -> None:
    """Add the result file."""
    parser.add_argument(
        "--output-file",
        required=required,
        metavar="FILE",
        help="the result file; it is HDF5 unless its name ends in .csv",
    )
    parser.add_argument(
        "--overwrite", action="store_true", help="replace the output file, whatever it holds"
    )


def add_running(parser: Parser) -> None:
    """Add the flags that control how a study is run."""
    group = parser.group("running (with --output-file, the same command resumes)")
    add_output(group, required=False)
    group.add_argument(
        "--nprocesses", type=int, default=1, metavar="N", help="how many cores to use (default: 1)"
    )
    group.add_argument(
        "--shard",
        default="0/1",
        metavar="i/n",
        help="compute only every n-th row, starting from row i",
    )
    group.add_argument(
        "--timeout",
        type=float,
        default=600,
        metavar="S",
        help="the time limit in seconds for one row or one glitch (default: 600)",
    )
