"""`solve`, `switch` and `flow`."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import otsengine as ots
from otsengine.cli import options as flags
from otsengine.cli.delivery import deliver
from otsengine.cli.model import ModelFlags, with_model_flags
from otsengine.cli.runtime import Monitor
from otsengine.cli.warm_jobs import ahead_of_switch

if TYPE_CHECKING:
    from otsengine import Network, Result

Output = Annotated[
    Path | None,
    Option(
        "--output", "-o", metavar="FILE", help="Write the result (.json) or the case (.m, .xiidm)."
    ),
]
Model = Annotated[str, Option(metavar="ac|dc", help="The power flow model.")]
Report = Annotated[Path | None, Option(metavar="FILE.html", help="Write a page with a drawing.")]


@with_model_flags
def solve(
    model: ModelFlags,
    solver: flags.Solver = None,
    relax: Annotated[bool, Option("--relax", help="Relax the integer variables.")] = False,
    tighten: flags.Tighten = False,
    time_limit: flags.TimeLimit = None,
    gap: Annotated[float, Option(metavar="FRACTION", help="Stop at this relative gap.")] = 1e-4,
    seed: flags.Seed = 0,
    no_condition: Annotated[
        bool, Option("--no-condition", help="Skip the condition number.")
    ] = False,
    json: flags.Json = False,
    output: Output = None,
    report: Report = None,
) -> int:
    """Solve an optimal power flow or switching model. With --outages, SCOPF."""
    monitor, source = _prepare(model.case, output, report)

    def work() -> tuple[Network, Result]:
        problem, opened, seconds = model.assemble()
        result = ots.solve(
            problem.relaxed() if relax and problem.integer.any() else problem,
            solver=solver,
            time_limit=monitor.remaining(time_limit),
            gap=gap,
            tighten=tighten,
            seed=seed,
            condition=not no_condition,
            progress=monitor.report,
            stop=monitor.stop,
        )
        result.seconds.add("read", seconds)
        return problem.network, replace(result, opened_first=opened)

    return _deliver(monitor, *monitor.run(work), json, output, report, source)


def switch(
    case: flags.Case,
    model: Model = "ac",
    objective: flags.Objective = "cost",
    outages: flags.Outages = None,
    monitor: flags.Monitor = None,
    overload_price: flags.OverloadPrice = 2000.0,
    islanding: flags.Islanding = "solve",
    q_limits: flags.QLimits = False,
    rules: flags.Rules = None,
    actions: flags.Actions = "open",
    max_actions: flags.MaxActions = None,
    max_open: flags.MaxOpen = None,
    switchable: flags.Switchable = None,
    splittable: flags.Splittable = None,
    radial: flags.Radial = False,
    opened: flags.Open = None,
    time_limit: flags.TimeLimit = 60.0,
    workers: Annotated[int | None, Option(metavar="N", help="Cores; by default 2.")] = None,
    gap: flags.Gap = None,
    seed: flags.Seed = 0,
    max_trials: Annotated[int | None, Option(metavar="N", help="Try at most N topologies.")] = None,
    min_saving: Annotated[
        float, Option(metavar="FRACTION", help="Drop an action that saves less than this share.")
    ] = 1e-5,
    secure: flags.Secure = False,
    dc_model: flags.DcModel = "matpower",
    rating: flags.Rating = "A",
    fixed_power_factor: flags.FixedPowerFactor = False,
    snapshot: flags.Snapshot = None,
    json: flags.Json = False,
    output: Output = None,
    report: Report = None,
) -> int:
    """Find an AC-verified switching plan, with its saving, its security and a bound."""
    (watch, source), is_shown = _prepare(case, output, report), False

    def show(plan: Result) -> None:
        from otsengine.cli.tables import print_plan

        nonlocal is_shown
        is_shown = True
        with suppress(BrokenPipeError):
            print_plan(plan)

    def work() -> tuple[Network, Result]:
        network, seconds = flags.read_case(case, rating, fixed_power_factor, snapshot)
        result = ots.switch(
            network,
            model=model,
            objective=objective,
            actions=actions,
            max_actions=max_actions,
            max_open=max_open,
            switchable=switchable,
            splittable=splittable,
            radial=radial,
            outages=outages,
            monitor=monitor,
            overload_price=overload_price,
            islanding=islanding,
            q_limits=q_limits,
            rules=rules,
            open=opened or None,
            time_limit=watch.remaining(time_limit),
            workers=workers,
            seed=seed,
            max_trials=max_trials,
            min_saving=min_saving,
            secure=secure,
            dc_model=dc_model,
            gap=gap,
            condition=True,
            progress=watch.report,
            stop=watch.stop,
            on_plan=None if json else lambda plan: watch.meanwhile(partial(show, plan)),
        )
        result.seconds.add("read", seconds)
        return network.open(result.opened_first), result

    ahead = ahead_of_switch(model, objective, outages is not None) if workers != 1 else []
    network, result = watch.run(work, ahead)
    return _deliver(watch, network, result, json, output, report, source, plan_is_shown=is_shown)


def flow(
    case: flags.Case,
    model: Model = "ac",
    outages: flags.Outages = None,
    monitor: flags.Monitor = None,
    islanding: flags.Islanding = "solve",
    q_limits: flags.QLimits = False,
    rules: flags.Rules = None,
    opened: flags.Open = None,
    dc_model: flags.DcModel = "matpower",
    rating: flags.Rating = "A",
    snapshot: flags.Snapshot = None,
    workers: Annotated[
        int | None, Option(metavar="N", help="Threads; by default one a core.")
    ] = None,
    time_limit: flags.TimeLimit = None,
    json: flags.Json = False,
    output: Output = None,
    report: Report = None,
) -> int:
    """Solve the power flow at the file's set points. With --outages, N-1 analysis."""
    watch, source = _prepare(case, output, report)

    def work() -> tuple[Network, Result]:
        network, seconds = flags.read_case(case, rating, snapshot=snapshot)
        result = ots.flow(
            network,
            model=model,
            outages=outages,
            monitor=monitor,
            q_limits=q_limits,
            islanding=islanding,
            rules=rules,
            open=opened or None,
            dc_model=dc_model,
            workers=workers,
            time_limit=watch.remaining(time_limit),
            progress=watch.report,
            stop=watch.stop,
        )
        result.seconds.add("read", seconds)
        return network.open(result.opened_first), result

    return _deliver(watch, *watch.run(work), json, output, report, source)


def _prepare(case: str, output: Path | None, report: Path | None) -> tuple[Monitor, Any]:
    """With pypowsybl's network of the case, if the plan is to be written into that."""
    flags.check_output(output, (".json", ".m", ".xiidm"))
    flags.check_output(report, (".html", ".htm"))
    if not output or output.suffix.lower() != ".xiidm":
        return Monitor(), None
    from otsengine.io.formats import open_powsybl
    from otsengine.io.names import find_case

    if (source := open_powsybl(find_case(case))) is None:
        raise ots.UsageError(f"cannot write {output}: the case is not XIIDM, CGMES or UCTE")
    return Monitor(), source


def _deliver(
    monitor: Monitor,
    network: Network,
    result: Result,
    json: bool,
    output: Path | None,
    report: Path | None,
    source: Any = None,
    *,
    plan_is_shown: bool = False,
) -> int:
    from otsengine.cli.tables import print_bound, print_result
    from otsengine.result import is_power_flow

    show, is_flow = print_bound if plan_is_shown else print_result, is_power_flow(result)
    return deliver(
        monitor, network, result, show, json, output, report, source, at_set_points=is_flow
    )


COMMANDS = (switch, solve, flow)
