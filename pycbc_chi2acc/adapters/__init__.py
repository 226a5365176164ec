"""Conversion of the series and noise curves of PyCBC, gwpy and LAL to plain arrays."""
