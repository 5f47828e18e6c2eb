"""What the importable otsengine offers its users. Run as a script, it prints a release's record."""

import contextlib
import inspect
import io
import json
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import typer

import otsengine as ots
from otsengine.cli import app, run

CASE = "pglib_opf_case5_pjm"
CONGESTED = "pglib_opf_case30_ieee"  # a split pays on it
COMMANDS = [
    "info {case}",
    "assemble {case}",
    "solve {case} -f dc-ots --max-open 1",
    "switch {case} --max-open 1",
    "switch {congested} --actions split --max-actions 1 --max-trials 60",
    "switch {case} --outages all --max-actions 1",
    "solve {case} --outages all",
    "flow {case} --outages all",
    "condition {case} -f soc --full",
    "compare {case} -f dc,dc-ots --max-open 1",
    "sweep {case} -f dc-ots --max-open 0,1 --seeds 1",
    "batch {case} -f dc --workers 1 --scenarios {folder}/in.csv -o {folder}/out",
]


def parameters(function):
    """As `name=default`, in order, with `*` before those that are keywords only."""
    signature = inspect.signature(function)
    bare = [each.replace(annotation=each.empty) for each in signature.parameters.values()]
    marks = {inspect.Parameter.KEYWORD_ONLY: "*", inspect.Parameter.POSITIONAL_ONLY: "/"}
    return [marks.get(each.kind, "") + " ".join(str(each).split()) for each in bare]


def exported():
    return {name: getattr(ots, name) for name in ots.__all__}


def samples():
    """An object of each exported class, and whatever else the functions return."""
    network, small = ots.load(CASE), {"max_open": 1}
    problem = ots.assemble(network, "ac")
    with ThreadPoolExecutor(1) as pool:
        comparison = ots.compare(network, ["dc", "dc-ots"], executor=pool, **small)
        sweep = ots.sweep(network, "dc-ots", seeds=1, executor=pool, **small)
    return {
        "Network": network,
        "Buses": network.bus,
        "Generators": network.gen,
        "Branches": network.branch,
        "DcLines": network.dcline,
        "Problem": problem,
        "Problem.callbacks()": problem.callbacks(),
        "Progress": ots.Progress("phase"),
        "Resolver": ots.Resolver(network, "dc"),
        "Result": ots.switch(network, **small),
        "split": ots.switch(
            ots.load(CONGESTED), actions="split", max_actions=1, max_trials=60
        ).plan.actions[0],
        "secure switch()": ots.switch(network, outages="all", **small),
        "secure solve()": ots.solve(ots.assemble(network, outages="all")),
        "condition()": ots.condition(ots.assemble(network, "soc"), full=True),
        "compare()": comparison,
        "sweep()": sweep,
    }


def attributes(path, value):
    """Each public attribute below the value, by its path, as far as the next exported class."""
    for name in dir(value):
        if name.startswith("_") or (isinstance(value, tuple) and hasattr(tuple, name)):
            continue
        member = getattr(value, name)
        yield f"{path}.{name}", member
        if type(member) in (tuple, list) and member:
            member, name = member[0], f"{name}[]"
        is_ours = type(member).__module__.startswith("otsengine.")
        if is_ours and name != "details" and type(member) not in exported().values():
            yield from attributes(f"{path}.{name}", member)


def python_api():
    calls, members = {}, {}
    for name, value in exported().items():
        if isinstance(value, type) and issubclass(value, Exception):
            members[name] = [base.__name__ for base in value.__mro__]
        else:
            calls[name] = parameters(value)
    for root, sample in samples().items():
        for path, value in attributes(root, sample):
            owner, _, name = path.rpartition(".")
            members.setdefault(owner, []).append(name)
            if inspect.ismethod(value):
                calls[path] = parameters(value)
    return {"calls": calls, "members": members}


def flags():
    found = {}
    for name, command in typer.main.get_command(app).commands.items():
        declared, found[name] = inspect.signature(command.callback).parameters, []
        for flag in command.params:
            default = declared[flag.name].default
            value = "required" if flag.required else repr(default)
            if flag.param_type_name == "argument":
                found[name].append(f"argument {len(found[name])} x{flag.nargs} {value}")
                continue
            kind = "switch" if flag.is_flag else "values" if flag.multiple else "value"
            found[name] += [f"{word} {kind} {value}" for word in flag.opts + flag.secondary_opts]
    return found


def key_paths(value, path=""):
    if isinstance(value, dict):
        for key, item in value.items():
            yield f"{path}{key}"
            yield from key_paths(item, f"{path}{key}.")
    elif isinstance(value, list):
        for item in value:
            yield from key_paths(item, path)


def json_keys():
    found = {}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "in.csv").write_text("scenario\nbase\n")
        for command in COMMANDS:
            words = [
                word.format(case=CASE, congested=CONGESTED, folder=folder)
                for word in command.split()
            ]
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                assert run([*words, "--json"]) == 0, command
            keys = set(key_paths(json.loads(printed.getvalue())))
            found[words[0]] = sorted(keys.union(found.get(words[0], ())))
    return found


def surface():
    return {**python_api(), "flags": flags(), "json": json_keys()}


if __name__ == "__main__":
    lines = [
        f" {json.dumps(f'{kind} {name}')}: {json.dumps(entries)}"
        for kind, part in surface().items()
        for name, entries in part.items()
    ]
    print("{\n" + ",\n".join(lines) + "\n}")
