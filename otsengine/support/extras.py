"""Optional dependencies, imported when used."""

from importlib import import_module
from types import ModuleType

from otsengine.errors import UsageError

# The extra has a wheel for most platforms only, and elsewhere compiles against the system's IPOPT.
OTHER_WAYS = {"ipopt": ", or a cyipopt of your own where that has no wheel"}


def advice(extra: str) -> str:
    return f"install the extra otsengine[{extra}]{OTHER_WAYS.get(extra, '')}"


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import `module`, or say which extra `purpose` needs."""
    try:
        return import_module(module)
    except ImportError as error:
        raise UsageError(f"{purpose} needs {module.partition('.')[0]}: {advice(extra)}") from error
