"""Write an HTCondor DAG that runs a study in shards, and merges them into its --output-file."""

import argparse
import math
import os
import re
import shlex
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from ..base.errors import InputError
from ..flags.examples import MODELS, NOISE, RANGES
from ..flags.shell import Arguments, Parser, execute
from ..studies.catalogue import studies
from .gate import Gate
from .job_flags import as_words
from .study import parser as parser_of_study

_EXAMPLE = [
    "pycbc_chi2acc dag --num-shards 20 survey",
    MODELS,
    f"{RANGES} --num-points 10000",
    f"{NOISE} --snr 20",
    "--output-file large.hdf",
]
_OF_THE_MERGE = "overwrite", "require", "baseline_file"
#: With these flags, the merge job reads input files too. Pairs of glitches are ranked only there.
_NEEDED_TO_MERGE = "baseline_file", "glitches"
_PASSED = "HOME", "LAL_DATA_PATH", "LD_LIBRARY_PATH", "PATH", "PYTHONPATH"
_GB_A_PROCESS = 2
#: HTCondor counts 1024 MB in a GB.
_MB_A_GB = 1024


def parser() -> Parser:
    """Return the command's parser."""
    command = Parser("pycbc_chi2acc dag", __doc__, example=_EXAMPLE)
    add = command.add_argument_group("the DAG").add_argument
    # The merge job names every shard, and a command line has a limited length.
    count = _form(r"[1-9]\d{0,3}", "a whole number from 1 to 9999", int)
    add("--num-shards", required=True, type=count, metavar="N", help="how many jobs share the rows")
    add(
        "--dag-dir",
        metavar="DIR",
        help="a new folder for the DAG and shards (default: OUTPUT_FILE.dag)",
    )
    whole = _form(r"\d{1,6}", "a whole number", int)
    add(
        "--retries",
        default=3,
        type=whole,
        metavar="N",
        help="how often a failed job is tried again (default: 3)",
    )
    add = command.add_argument_group("each job").add_argument
    size: dict[str, Any] = {"type": _form(r"[1-9]\d*[MG]B", "a size such as 500MB or 4GB")}
    add(
        "--request-memory",
        **size,
        metavar="SIZE",
        help=f"the memory to request, such as 4GB (default: {_GB_A_PROCESS}GB for each process)",
    )
    add(
        "--request-disk",
        **size,
        metavar="SIZE",
        help="the disk space to request, such as 500MB (default: 1GB, plus the files that are "
        "sent)",
    )
    name = _form(r"[\w.@-]+", "a name of letters, digits and . _ - @")
    add(
        "--accounting-group",
        type=name,
        metavar="TAG",
        help="the accounting group, if the pool needs one",
    )
    add(
        "--accounting-group-user",
        type=name,
        metavar="USER",
        help="the user to charge, for a shared account",
    )
    passed = (
        f"an environment variable to pass to the jobs, besides {', '.join(_PASSED)}; may be "
        "repeated"
    )
    add("--env", action="append", default=[], metavar="NAME", help=passed)
    sent = "send the inputs with each job, for a pool without a shared file system"
    add("--transfer-files", action="store_true", help=sent)
    image = (
        "the file or docker:// address of an image that has pycbc_chi2acc; implies --transfer-files"
    )
    add("--container-image", metavar="IMAGE", help=image)
    add = command.add_argument
    names = [name for name, study in studies().items() if study.is_batch]
    add("command", choices=names, metavar="COMMAND", help=", ".join(names))
    add(
        "arguments",
        nargs=argparse.REMAINDER,
        help="the command's own arguments, which must include --output-file",
    )
    return command


def main(args: Arguments = None) -> int:
    """Run the command, and return its exit status."""
    return execute(parser(), args, _run)


def _form(pattern: str, meaning: str, kind: type = str) -> Callable[[str], Any]:
    def checked(text: str) -> Any:
        if not re.fullmatch(pattern, text, re.ASCII):
            raise argparse.ArgumentTypeError(f"{text!r} is not {meaning}")
        return kind(text)

    return checked


def _run(options: argparse.Namespace) -> int:
    declared = studies()[options.command]
    own = parser_of_study(declared)
    study = own.parse_args(options.arguments)
    changed = {name: value for name, value in vars(study).items() if value != own.get_default(name)}
    if "shard" in changed:
        raise InputError("the DAG gives each job its --shard; leave that out")
    if "trigger_dir" in changed:
        raise InputError(
            "each shard would write its own triggers; leave out --trigger-dir, and afterwards "
            "run the command without dag, with --trigger-dir and the merged --output-file"
        )
    if "statistic_dir" in changed:
        raise InputError(
            "each shard would make its own statistic files; first run the command without dag "
            "and with --shard 0/1000, which makes them, and then give their folder as "
            "--statistic-files"
        )
    if not changed.pop("output_file", None):
        raise InputError(f"the merged table needs a name; give {options.command} an --output-file")
    output = Path(_absolute(study.output_file))
    folder = Path(_absolute(options.dag_dir or f"{output}.dag"))
    if os.path.lexists(output) and not (study.overwrite and output.is_file()):
        raise InputError(f"{output} exists; choose another output file, or pass --overwrite")
    if output == folder or not (output.parent == folder or os.access(f"{output.parent}/", os.W_OK)):
        raise InputError(f"cannot write {output}; choose another place")
    if unset := [name for name in options.env if name not in os.environ]:
        raise InputError(f"--env {unset[0]} is not set here; export it, and give its name alone")

    from ..io.table_files import split_choice
    from ..workflow.dag import Dag
    from .ini_inputs import flags_for_inis

    image, inputs = options.container_image, dict[str, str]()
    transfers = options.transfer_files or image is not None
    requests = {
        "request_cpus": str(study.nprocesses),
        "request_memory": options.request_memory or f"{_GB_A_PROCESS * study.nprocesses}GB",
        "accounting_group": options.accounting_group,
        "accounting_group_user": options.accounting_group_user,
        "container_image": image if not image or "://" in image else _image_file(image),
    }
    # A container image has its own paths, and without a shared file system there is no home
    # directory.
    passed = () if image else [name for name in _PASSED if not (transfers and name == "HOME")]

    if transfers and getattr(study, "config_files", None):
        changed |= flags_for_inis(declared.module("flags"), study)

    def sent(path: str) -> str:
        path, table = split_choice(_absolute(path))
        inputs[name := f"inputs/{len(inputs)}/{Path(path).name}"] = path
        return name if table is None else f"{name}:{table}"

    Gate(study, options.command)  # this refuses at once what the merge would refuse
    place = sent if transfers else _absolute
    merging = as_words({n: changed.pop(n) for n in _OF_THE_MERGE if n in changed}, place)
    words = [options.command, *as_words(changed, place)]
    requests["request_disk"] = _disk_request(options.request_disk, inputs.values())
    dag = Dag(
        folder,
        output,
        words,
        merging,
        options.num_shards,
        options.retries,
        {name: os.environ[name] for name in (*passed, *options.env) if name in os.environ},
        {name: value for name, value in requests.items() if value},
        inputs if transfers else None,
        merge_needs_inputs=any(getattr(study, name, None) for name in _NEEDED_TO_MERGE),
    ).write()
    print(shlex.join(["condor_submit_dag", "-usedagdir", str(dag)]))
    return 0


def _disk_request(asked: str | None, sent: Iterable[str]) -> str:
    """Return a job's ``request_disk``, which must hold the files that are `sent` with it."""
    sizes = [os.path.getsize(path) for path in sent if os.path.isfile(path)]
    megabytes = math.ceil(sum(sizes) / 2**20)
    if asked is None:
        return f"{_MB_A_GB + megabytes}MB" if megabytes else "1GB"
    if int(asked[:-2]) * (_MB_A_GB if asked.endswith("GB") else 1) < megabytes:
        raise InputError(
            f"--request-disk is {asked}, but each job is sent {megabytes}MB; request more, or "
            "leave the flag out"
        )
    return asked


def _image_file(path: str) -> str:
    if not os.path.exists(found := _absolute(path)):
        raise InputError(f"there is no image {found}; give a file, or an address as docker://…")
    return found


def _absolute(path: str) -> str:
    return str(Path(os.path.expanduser(path)).absolute())
