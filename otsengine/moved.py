"""Modules that stored pickles name, and that have moved since. Each still imports as it did."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

HOMES = {
    "otsengine.analysis": "otsengine.opf",
    "otsengine.analysis.conditioning": "otsengine.conditioning.measure",
    "otsengine.analysis.price_parts": "otsengine.opf.price_parts",
    "otsengine.resolver": "otsengine.tasks.resolver",
    "otsengine.resolver.resolver": "otsengine.tasks.resolver.resolver",
    "otsengine.studies": "otsengine.tasks.studies",
    "otsengine.studies.comparison": "otsengine.tasks.studies.comparison",
    "otsengine.studies.explain": "otsengine.tasks.studies.explain",
    "otsengine.studies.sweeps": "otsengine.tasks.studies.sweeps",
}


class Moved:
    """Finds and loads each old name as a module that looks everything up in its new home."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if name not in HOMES:
            return None
        return ModuleSpec(name, self, is_package=name.count(".") == 1)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = import_module(HOMES[module.__name__]).__getattribute__


sys.meta_path.append(Moved())
