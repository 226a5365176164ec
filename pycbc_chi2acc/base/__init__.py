"""Shared basics: the version, errors, size limits, parsing of text, and isolation of C code."""

from importlib.metadata import PackageNotFoundError, version

try:
    __version__ = version("pycbc_chi2acc")
except PackageNotFoundError:
    __version__ = "unknown"
