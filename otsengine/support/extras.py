"""Optional dependencies, imported when used."""

from importlib import import_module
from types import ModuleType

from otsengine.errors import UsageError


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import `module`, or say which extra `purpose` needs."""
    try:
        return import_module(module)
    except ImportError as error:
        raise UsageError(
            f"{purpose} needs {module.partition('.')[0]}: install the extra otsengine[{extra}]"
        ) from error
