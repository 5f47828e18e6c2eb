"""The command and Python references as Markdown, from the help texts and docstrings."""

import dataclasses
import inspect
import re
from collections import defaultdict
from functools import cached_property

from typer.main import get_command

import otsengine as ots
from otsengine.cli import app

ARGUMENT = re.compile(r"^(\w+(?:, \w+)*): ", re.M)
INTERNAL = {"vouched_for"}


def commands():
    """Each flag stands once for each meaning, with the commands that share it."""
    usages, takers = [], defaultdict(list)
    for name, command in get_command(app).commands.items():
        words = [one.metavar for one in command.params if one.param_type_name == "argument"]
        usages.append(row(f"`{' '.join(['otsengine', name, *words])}`", command.help))
        for flag in command.params:
            if flag.param_type_name == "option":
                spelling = (
                    f"{', '.join([*flag.opts, *flag.secondary_opts])} {flag.metavar or ''}".strip()
                )
                takers[spelling, meaning(flag)].append(name)
    flags = [
        row(f"`{spelling}`", text, ", ".join(names))
        for (spelling, text), names in sorted(
            takers.items(), key=lambda item: item[0][0].split()[0]
        )
    ]
    tables = table(("command", "does"), usages), table(("flag", "meaning", "of"), flags)
    return "\n\n".join(tables)


def meaning(flag):
    text = " ".join(flag.help.replace("\b", "").split())
    is_stated = flag.is_flag or flag.default is None or not flag.show_default
    return text if is_stated else f"{text} Default {flag.default}."


def python():
    public = {name: getattr(ots, name) for name in ots.__all__}
    parts = []
    for title, is_kind in (("Functions", inspect.isfunction), ("Classes", inspect.isclass)):
        parts += [
            f"## {title}",
            *(entry(name, one) for name, one in public.items() if is_kind(one)),
        ]
    return "\n\n".join(parts)


def entry(name, thing):
    is_called = inspect.isfunction(thing) or thing not in (ots.Result, ots.Problem)
    head = f"`{name}{signature(thing)}`\n\n" if is_called and signature(thing) else ""
    members = "\n".join(methods(thing)) if inspect.isclass(thing) else ""
    return f"### {name}\n\n{head}{prose(thing)}\n\n{members}".strip()


def methods(kind):
    for name, member in vars(kind).items():
        is_method = inspect.isfunction(member)
        is_shown = is_method or isinstance(member, property | cached_property)
        if is_shown and member.__doc__ and not name.startswith("_") and name not in INTERNAL:
            text = " ".join(prose(member).split())
            yield f"- `{name}{signature(member) if is_method else ''}`: {text}"


def signature(thing):
    """With no annotations, and only the defaults that are short."""
    if inspect.isclass(thing) and issubclass(thing, Exception):
        return ""
    bare = [
        one.replace(annotation=one.empty, default=shown(one.default))
        for one in inspect.signature(thing).parameters.values()
        if one.name != "self"
    ]
    return str(inspect.Signature(bare)).replace("Ellipsis", "...")


def shown(default):
    is_long = dataclasses.is_dataclass(default) or len(repr(default)) > 25
    return ... if default is not inspect.Parameter.empty and is_long else default


def prose(thing):
    """Lines that describe an argument become a list, and examples become code."""
    text = ARGUMENT.sub(r"- `\1`: ", inspect.getdoc(thing))
    return re.sub(r"^>>> (.*)", r"`\1`", text, flags=re.M)


def row(*cells):
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"


def table(headings, rows):
    return "\n".join([row(*headings), "|---" * len(headings) + "|", *rows])


PAGES = {"docs/reference/commands": commands, "docs/reference/python": python}

if __name__ == "__main__":
    print(commands(), python(), sep="\n\n")
