"""The result files that each release wrote. A name that ends in -0 or -1 is one of two shards."""

import gzip
from pathlib import Path

STORED = Path(__file__).parents[1] / "stored"
NAMES = sorted(
    f"{path.parent.name}/{path.name.removesuffix('.hdf.gz')}"
    for path in STORED.glob("*-release/*.hdf.gz")
)


def stored_result(name, folder):
    """Unpack one, such as "second-release/survey", and return its path."""
    path = folder / f"{Path(name).name}.hdf"
    path.write_bytes(gzip.decompress((STORED / f"{name}.hdf.gz").read_bytes()))
    return str(path)
