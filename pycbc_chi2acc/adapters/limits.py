"""Limits on the size of input, each checked before anything of that size is allocated."""

from ..core.errors import InputError

SEGMENT_SECONDS = 16_384
SAMPLES = 2**25  # in a segment, a time series or a PSD
BINS = 10_000
ROWS = 5_000_000  # in a bank or a table of points
EXPRESSION_CHARACTERS = 1_000
FILE_BYTES = 2**29  # of text or XML, after decompression


def check(what: str, size: float, limit: int, remedy: str) -> None:
    """Refuse a `size` above `limit`."""
    if size > limit:
        raise InputError(f"{what} is {size:,.0f}, above the limit of {limit:,}; {remedy}")
