"""What pyproject.toml asks for on each platform."""

import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
EXTRAS = PROJECT["optional-dependencies"]


def wanted(requirements, platform):
    for requirement in map(Requirement, requirements):
        if requirement.marker and not requirement.marker.evaluate(platform):
            continue
        if requirement.name != "otsengine":
            yield f"{requirement.name}{requirement.specifier}"
            continue
        for extra in requirement.extras:
            yield from wanted(EXTRAS[extra], platform)


@pytest.mark.parametrize(
    ("system", "machine", "python", "has_wheel"),
    [
        ("darwin", "x86_64", "3.12", False),
        ("linux", "x86_64", "3.14", False),
        ("win32", "ARM64", "3.12", False),
        ("linux", "x86_64", "3.11", True),
        ("linux", "aarch64", "3.13", True),
        ("darwin", "arm64", "3.13", True),
        ("win32", "AMD64", "3.12", True),
    ],
)
def test_all_takes_ipopt_only_where_it_has_a_wheel(system, machine, python, has_wheel):
    platform = {"sys_platform": system, "platform_machine": machine, "python_version": python}
    (ipopt,) = wanted(EXTRAS["ipopt"], platform)
    assert (ipopt in wanted(EXTRAS["all"], platform)) == has_wheel


def test_ci_holds_every_dependency_at_its_minimum():
    printed = subprocess.check_output([sys.executable, ROOT / ".ci" / "minimums.py"], text=True)
    pins = {pin.name: str(pin.specifier) for pin in map(Requirement, printed.splitlines())}
    for text in wanted([*PROJECT["dependencies"], *EXTRAS["all"]], {"sys_platform": "linux"}):
        if "==" not in text:
            assert pins[Requirement(text).name].replace("==", ">=") in text
