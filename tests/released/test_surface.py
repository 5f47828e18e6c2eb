"""Each JSON file here is what surface.py printed for a release. Later ones may only add to it."""

import json
from pathlib import Path

import pytest

from tests.released.surface import surface

RECORDS = [json.loads(path.read_text()) for path in sorted(Path(__file__).parent.glob("*.json"))]


@pytest.fixture(scope="module")
def present():
    return surface()


def released(kind):
    entries = [(*key.split(" ", 1), old) for record in RECORDS for key, old in record.items()]
    found = [(name, old) for its_kind, name, old in entries if its_kind == kind]
    assert found
    return found


def lost(present, kind):
    return [
        f"{name}: {entry}"
        for name, old in released(kind)
        for entry in old
        if entry not in present[kind].get(name, [])
    ]


def test_no_field_method_or_property_is_lost(present):
    assert lost(present, "members") == []


def test_no_command_flag_or_default_is_lost(present):
    assert lost(present, "flags") == []
    for name, old in released("flags"):
        assert [new for new in present["flags"][name] if "required" in new and new not in old] == []


def test_no_json_key_is_lost(present):
    assert lost(present, "json") == []


def test_every_released_call_means_what_it_did(present):
    for name, old in released("calls"):
        new = present["calls"][name]
        by_position = [parameter for parameter in old if not parameter.startswith("*")]
        assert new[: len(by_position)] == by_position, name
        assert [parameter for parameter in new if parameter in old] == old, name
        assert all("=" in parameter for parameter in new if parameter not in old), name
