"""A Python model that the command line names as ``module:function``.

Importing a module runs its code. So this is used only for command-line flags, and never for a name
from an ini file, a table or a result.
"""

import os
import pkgutil
import re
import sys
from typing import Any

from ..base.errors import InputError

_REFERENCE = re.compile(r"(?P<module>[\w./]+):(?P<name>[A-Za-z_][\w.]*)")


def imported_if_python(word: str) -> Any:
    """Return the object that `word` names, or else the word: an approximant, a rule or a file."""
    from ..waveforms.approximant import approximants

    reference = _REFERENCE.fullmatch(word)
    if not reference or os.path.exists(word):
        return word
    module, name = reference.groups()
    if module in approximants() or name.lower() == "else":  # a clause of a rule
        return word
    if module.endswith(".py") or "/" in module:
        stem = os.path.basename(module).removesuffix(".py")
        raise InputError(
            f"{word} names a file; name its module, as {stem}:{name}, and run the command in the "
            "module's folder or add that to PYTHONPATH"
        )
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())  # last, so that no file here can stand in for a library
    try:
        return pkgutil.resolve_name(word)
    except (Exception, SystemExit) as error:  # whatever the user's module raises
        raise InputError(
            f"cannot import {word} ({type(error).__name__}: {error}); give module:function, for a "
            "module that is in this folder, on PYTHONPATH or installed"
        ) from None
