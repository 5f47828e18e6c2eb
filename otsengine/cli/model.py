"""The flags that say which problem to assemble, defined once for every command that takes them."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import wraps
from typing import Any

import otsengine as ots
from otsengine.cli import options as flags


@dataclass(frozen=True)
class ModelFlags:
    case: flags.Case
    formulation: flags.Formulation = "ac"
    big_m: flags.BigM = "auto"
    max_open: flags.MaxOpen = None
    switchable: flags.Switchable = None
    opened: flags.Open = None
    allow_islands: flags.AllowIslands = False
    dc_model: flags.DcModel = "matpower"
    angle_limit: flags.AngleLimit = 60.0
    variables: flags.Variables = None
    pieces: flags.Pieces = 1
    rating: flags.Rating = "A"
    fixed_power_factor: flags.FixedPowerFactor = False
    outages: flags.Outages = None
    monitor: flags.Monitor = None
    overload_price: flags.OverloadPrice = 2000.0
    snapshot: flags.Snapshot = None
    islanding: flags.Islanding = "solve"
    q_limits: flags.QLimits = False
    rules: flags.Rules = None

    def assemble(self) -> "tuple[ots.Problem, tuple[int, ...], float]":
        """The problem, the rows of --open, and the seconds that the case took to read."""
        from otsengine.io.list_notes import gathered_notes
        from otsengine.io.outages import read_branches

        network, seconds = flags.read_case(
            self.case, self.rating, self.fixed_power_factor, self.snapshot
        )
        with gathered_notes() as notes:
            opened = read_branches(network, self.opened or None, "branch rows") or ()
        if opened:
            network = network.open(opened).replace(notes=(*notes, *network.notes))
        problem = ots.assemble(
            network,
            self.formulation,
            big_m=flags.big_m_value(self.big_m),
            max_open=self.max_open,
            switchable=self.switchable,
            allow_islands=self.allow_islands,
            dc_model=self.dc_model,
            angle_limit=self.angle_limit,
            variables=self.variables,
            pieces=self.pieces,
            outages=self.outages,
            monitor=self.monitor,
            overload_price=self.overload_price,
            islanding=self.islanding,
            q_limits=self.q_limits,
            rules=self.rules,
        )
        return problem, opened, seconds


def with_model_flags(command: Callable[..., int]) -> Callable[..., int]:
    """Show the parser these flags in place of the command's first argument, which gets them."""

    @wraps(command)
    def parsed(**given: Any) -> int:
        model = ModelFlags(**{flag.name: given.pop(flag.name) for flag in fields(ModelFlags)})
        return command(model, **given)

    shared = inspect.signature(ModelFlags).parameters.values()
    _, *own = inspect.signature(command, eval_str=True).parameters.values()
    vars(parsed)["__signature__"] = inspect.Signature([*shared, *own])
    parsed.__annotations__ = {flag.name: flag.annotation for flag in (*shared, *own)}
    return parsed
