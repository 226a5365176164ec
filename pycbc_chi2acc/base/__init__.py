"""What every other folder uses: the version, errors, limits, users' text, and isolation from C."""

from importlib.metadata import PackageNotFoundError, version

try:
    __version__ = version("pycbc_chi2acc")
except PackageNotFoundError:
    __version__ = "unknown"
