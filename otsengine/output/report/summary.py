"""A result in words and figures, for the terminal and the page alike."""

from otsengine.formulations import AC_FEASIBLE, APPROXIMATION, LOWER_BOUND
from otsengine.network.service import some
from otsengine.output.report.figures import is_penalised, money, saved, unit_of
from otsengine.output.report.naming import Naming
from otsengine.output.report.security import security_lines
from otsengine.problem import Size
from otsengine.result import (
    BOUND_WITHOUT_OUTAGES,
    COST,
    LOSSES,
    OVERLOAD,
    PENALISED_PRICES,
    POWER_FLOW,
    UNITS,
    Condition,
    Plan,
    Result,
    Seconds,
    is_power_flow,
)
from otsengine.support.notes import assumes_costs

MEANINGS = {
    AC_FEASIBLE: "AC-feasible",
    LOWER_BOUND: "a relaxation: its bound is below every AC cost",
    APPROXIMATION: "an approximation: neither AC-feasible nor a bound",
    POWER_FLOW: "an AC power flow that breaks some limits",
}


def size_text(size: Size) -> str:
    return ", ".join(f"{count:,} {name}" for name, count in vars(size).items() if count)


def seconds_text(seconds: Seconds) -> str:
    return ", ".join(f"{phase} {spent:.3f}" for phase, spent in vars(seconds).items() if spent)


def condition_text(condition: Condition) -> str:
    value = "unknown" if condition.value is None else f"{condition.value:.3e}"
    return f"{value} ({condition.method}{', rank-deficient' * bool(condition.rank_deficient)})"


def summary(result: Result) -> list[tuple[str, str]]:
    """Labelled lines, leaving out what is unknown."""
    unit, plan = unit_of(result), result.plan
    lines = [
        ("case", result.case),
        *_opened_first(result),
        ("formulation", f"{result.formulation}, solved by {result.solver}"),
        ("status", result.status),
        *_values(result),
    ]
    if plan and result.objective is not None:
        lines += _saving(result, plan)
    if result.bound is not None:
        gap = "" if result.gap is None else f", gap {result.gap:.3%}"
        own = " (on this model alone)" if result.meaning == APPROXIMATION else ""
        own += " (it ignores the outages)" * (BOUND_WITHOUT_OUTAGES in result.notes)
        lines.append(("bound", f"{money(result.bound)} {unit}{gap}{own}"))
    if result.objective is not None and (
        result.size.binaries or (plan and len(plan.actions) in (0, len(result.opened)))
    ):
        lines.append(("opened", _opened(result)))
    if result.violation is not None:
        lines.append(("AC violation", f"{result.violation:.1e} p.u."))
    if (market := result.market).mean_lmp is not None:
        prices = f"mean LMP {market.mean_lmp:.2f} $/MWh, spread {market.std_lmp:.2f}"
        rent = f"{market.congested} congested, rent {money(market.congestion_rent)} $/h"
        penalised = " (with the overload penalty)" * (PENALISED_PRICES in result.notes)
        lines.append(("market", f"{prices}, {rent}{penalised}"))
    lines += security_lines(result)
    if plan:
        lines += _search(plan)
    lines.append(("size", size_text(result.size)))
    if condition := result.condition:
        lines.append(("condition", condition_text(condition)))
    return [*lines, ("seconds", seconds_text(result.seconds))]


def _opened_first(result: Result) -> list[tuple[str, str]]:
    names = [*map(Naming(result).branch_and_row, result.opened_first)]
    return [("opened first", some(names, 20))] if names else []


def _opened(result: Result) -> str:
    """A plan names its branches in its own table."""
    rows = ",".join(map(str, result.opened))
    if rows and result.names and not result.plan:
        return f"{rows} ({some([*map(Naming(result).branch, result.opened)], 10)})"
    return rows or "nothing"


def _values(result: Result) -> list[tuple[str, str]]:
    """What was minimised comes first, with what the point means."""
    values = {COST: result.cost, LOSSES: None if result.goal == COST else result.losses}
    if is_power_flow(result) and assumes_costs(result.notes):
        values[COST] = None
    if result.goal == OVERLOAD:
        values[OVERLOAD] = result.objective
    names = sorted(
        (name for name, value in values.items() if value is not None),
        key=lambda name: name != result.goal,
    )
    lines = [(name, f"{money(values[name])} {UNITS[name]}") for name in names]
    if result.goal and values[result.goal] != result.objective:
        unit = unit_of(result)
        lines.insert(0, ("objective", f"{money(result.objective)} {unit} with the penalty"))
        if result.penalty and result.security:
            overload = f"{result.security.overload:,.1f} MVA of overload"
            lines.insert(2, ("penalty", f"{money(result.penalty)} {unit} for {overload}"))
    return [
        (name, text if k else f"{text} ({MEANINGS[result.meaning]})")
        for k, (name, text) in enumerate(lines)
    ]


def _saving(result: Result, plan: Plan) -> list[tuple[str, str]]:
    if result.baseline is None or result.objective is None:
        return [("baseline", "no solution with nothing switched")]
    unit, share = unit_of(result), saved(result.baseline, result.objective)
    baseline, saving = f"{money(result.baseline)} {unit}", f"{money(plan.saving)} {unit} ({share})"
    if not is_penalised(result):
        return [("baseline", baseline), ("saving", saving)]
    was, now = result.penalty_before or 0.0, result.penalty or 0.0
    old, new = result.baseline - was, result.objective - now
    return [
        ("baseline", f"{baseline}: {result.goal} {money(old)}, penalty {money(was)}"),
        ("saving", f"{money(old - new)} {unit} of {result.goal} ({saved(old, new)})"),
        ("with penalty", f"{saving}, of which {money(was - now)} is penalty"),
    ]


def _search(plan: Plan) -> list[tuple[str, str]]:
    searched = (
        "search",
        f"{plan.trials:,} topologies{', all that qualify' if plan.exhaustive else ''}",
    )
    if (after := plan.screen_after) is None:
        return [searched]
    screens = [screen for screen in (plan.screen_before, after) if screen]
    islanding, overloading = (
        " -> ".join(str(getattr(one, name)) for one in screens)
        for name in ("islanding", "overloading")
    )
    return [
        ("DC screen", f"outages that split the grid {islanding}, that overload it {overloading}"),
        searched,
    ]
