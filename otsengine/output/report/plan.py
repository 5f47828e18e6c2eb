"""A plan's actions and its shorter rivals, in words and tables."""

from otsengine.network.actions import BusSplit, Switching
from otsengine.output.report.figures import Listing, is_penalised, money, saved, unit_of
from otsengine.output.report.naming import Naming
from otsengine.result import Result

STEPS_SHOWN = 10


def plan_listings(result: Result) -> list[Listing]:
    if not (plan := result.plan) or not (plan.actions or plan.openings):
        return []
    unit, naming = unit_of(result), Naming(result)
    # A result that was stored before plans had an order has only its openings.
    actions = plan.actions or [
        Switching("open", line.row, undo_cost=line.reclose_cost) for line in plan.openings
    ]
    steps = [
        (step, action_text(one, naming), money(one.objective), money(one.undo_cost))
        for step, one in enumerate(actions, 1)
    ]
    rivals = [
        (
            step.max_open,
            money(step.objective),
            saved(result.baseline, step.objective),
            _short(step.actions, naming),
        )
        for step in plan.steps[:STEPS_SHOWN]
    ]
    penalised = f" ({unit} with the overload penalty)" * is_penalised(result)
    listings = [
        Listing(
            f"Actions, in order{penalised}",
            ("step", "action", f"then {unit}", f"undoing it adds {unit}"),
            steps,
        )
    ]
    if len(rivals) > 1:
        headers = "at most", unit, "saving", "actions"
        listings.append(Listing(f"Best found with few actions{penalised}", headers, rivals))
    return listings


def action_text(action: Switching | BusSplit, naming: Naming) -> str:
    if isinstance(action, Switching):
        return f"{action.kind} {naming.branch_and_row(action.row)}"
    moved = [*map(naming.branch, action.branches), *map(naming.gen, action.generators)]
    moved += [f"the {name}" for name in ("load", "shunt") if getattr(action, name)]
    return f"split bus {naming.bus(action.bus)}: {', '.join(moved)} to new bus {action.new_bus}"


def _short(actions: tuple[Switching | BusSplit, ...], naming: Naming) -> str:
    by_kind: dict[str, list[str]] = {}
    for one in actions:
        by_kind.setdefault(one.kind, []).append(
            naming.branch(one.row) if isinstance(one, Switching) else f"bus {naming.bus(one.bus)}"
        )
    return "; ".join(f"{kind} {', '.join(named)}" for kind, named in by_kind.items())
