"""A result in words and figures, for the terminal and the page alike."""

from collections.abc import Sequence
from typing import NamedTuple

from otsengine.formulations import AC_FEASIBLE, APPROXIMATION, LOWER_BOUND
from otsengine.problem import Size
from otsengine.result import Condition, Plan, Result, Screen, Seconds

MEANINGS = {
    AC_FEASIBLE: "AC-feasible",
    LOWER_BOUND: "a relaxation: its bound is below every AC cost",
    APPROXIMATION: "an approximation: neither AC-feasible nor a bound",
}
STEPS_SHOWN = 10


class Listing(NamedTuple):
    title: str
    headers: Sequence[str]
    rows: Sequence[Sequence[object]]


def money(value: float | None) -> str:
    return "-" if value is None else f"{value:,.{2 if abs(value) >= 10 or value == 0 else 4}f}"


def size_text(size: Size) -> str:
    return ", ".join(f"{count:,} {name}" for name, count in vars(size).items() if count)


def seconds_text(seconds: Seconds) -> str:
    return ", ".join(f"{phase} {spent:.3f}" for phase, spent in vars(seconds).items() if spent)


def condition_text(condition: Condition) -> str:
    value = "unknown" if condition.value is None else f"{condition.value:.3e}"
    return f"{value} ({condition.method}{', rank-deficient' * bool(condition.rank_deficient)})"


def summary(result: Result) -> list[tuple[str, str]]:
    """Labelled lines, leaving out what is unknown."""
    lines = [
        ("case", result.case),
        ("formulation", f"{result.formulation}, solved by {result.solver}"),
        ("status", result.status),
    ]
    if result.objective is not None:
        lines.append(("cost", f"{money(result.objective)} $/h ({MEANINGS[result.meaning]})"))
    if result.plan:
        lines += _saving(result, result.plan)
    if result.bound is not None:
        gap = "" if result.gap is None else f", gap {result.gap:.3%}"
        own = " (on this model alone)" if result.meaning == APPROXIMATION else ""
        lines.append(("bound", f"{money(result.bound)} $/h{gap}{own}"))
    if result.objective is not None and (result.plan or result.size.binaries):
        lines.append(("opened", ",".join(map(str, result.opened)) or "nothing"))
    if result.violation is not None:
        lines.append(("AC violation", f"{result.violation:.1e} p.u."))
    if (market := result.market).mean_lmp is not None:
        prices = f"mean LMP {market.mean_lmp:.2f} $/MWh, spread {market.std_lmp:.2f}"
        rent = f"{market.congested} congested, rent {money(market.congestion_rent)} $/h"
        lines.append(("market", f"{prices}, {rent}"))
    if result.plan:
        lines += _search(result.plan)
    lines.append(("size", size_text(result.size)))
    if condition := result.condition:
        lines.append(("condition", condition_text(condition)))
    return [*lines, ("seconds", seconds_text(result.seconds))]


def plan_listings(result: Result) -> list[Listing]:
    if not (result.plan and result.plan.openings):
        return []
    openings = [
        (line.row, line.from_bus, line.to_bus, _reclosing(line.reclose_cost))
        for line in result.plan.openings
    ]
    steps = [
        (step.max_open, money(step.objective), _share(result.baseline, step.objective))
        for step in result.plan.steps[:STEPS_SHOWN]
    ]
    return [
        Listing("Lines to open", ("row", "from bus", "to bus", "reclosing costs $/h"), openings),
        Listing("Best found with few openings", ("at most", "cost $/h", "saving"), steps),
    ]


def _reclosing(cost: float | None) -> str:
    return "no solution" if cost is None else money(cost)


def _share(baseline: float | None, cost: float) -> str:
    return f"{(baseline - cost) / abs(baseline):.3%}" if baseline else "-"


def _saving(result: Result, plan: Plan) -> list[tuple[str, str]]:
    if result.baseline is None or result.objective is None:
        return [("baseline", "no solution with nothing opened")]
    saving = f"{money(plan.saving)} $/h ({_share(result.baseline, result.objective)})"
    return [("baseline", f"{money(result.baseline)} $/h"), ("saving", saving)]


def _search(plan: Plan) -> list[tuple[str, str]]:
    def counts(screen: Screen) -> str:
        return f"{screen.islanding} outages split the grid, {screen.overloading} overload a branch"

    screens = (("N-1 before", plan.screen_before), ("N-1 after", plan.screen_after))
    lines = [(when, f"{counts(screen)} (a DC screen)") for when, screen in screens if screen]
    return [*lines, ("search", f"{plan.trials:,} topologies{', all there are' * plan.exhaustive}")]
