"""Makes a user's cached function compile again after any change to fastns.

Numba stores with a cached function the *environment* of all code that it links, and
imports each one's module as it loads. So code that calls fastns links one more
environment, whose module is named for the fingerprint. To import a private module that
this fastns lacks is an OSError, which Numba takes as a miss. That also holds for
functions cached by releases without a stamp, since their modules are gone.
"""

import sys
from types import ModuleType
from typing import Any

from numba.core.environment import Environment

from .fingerprint import FINGERPRINT

_MODULE = ModuleType(f"fastns._source_{FINGERPRINT}")
_SYMBOL = f"_ZN08NumbaEnv_fastns_{FINGERPRINT}"
_ENVIRONMENT = Environment(vars(_MODULE))
_ENVIRONMENT.env_name = _SYMBOL


class _OtherSource:
    """The last finder of modules, which is asked only for those that do not exist."""

    @staticmethod
    def find_spec(name: str, path: Any, target: Any = None) -> None:
        if name.startswith("fastns._"):
            raise OSError(f"{name} belongs to another version of fastns")


def stamp(context: Any, module: Any) -> None:
    """Mark an LLVM module, and so all that links it, as depending on this source."""
    context.declare_env_global(module, _SYMBOL)


def is_stamped(library: Any) -> bool:
    """Whether one of Numba's libraries calls fastns, directly or not."""
    linked = library._get_module_for_linking()
    return any(variable.name == _SYMBOL for variable in linked.global_variables)


sys.modules[_MODULE.__name__] = _MODULE
Environment._memo[_SYMBOL] = _ENVIRONMENT
sys.meta_path.append(_OtherSource)
