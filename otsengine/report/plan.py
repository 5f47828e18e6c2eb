"""A plan's actions and its shorter rivals, in words and tables."""

from otsengine.network.actions import BusSplit, Switching
from otsengine.report.figures import Listing, money, saved, unit_of
from otsengine.result import Result

STEPS_SHOWN = 10


def plan_listings(result: Result) -> list[Listing]:
    if not (plan := result.plan) or not (plan.actions or plan.openings):
        return []
    unit, ends = unit_of(result), {line.row: (line.from_bus, line.to_bus) for line in plan.openings}
    # A result that was stored before plans had an order has only its openings.
    actions = plan.actions or [
        Switching("open", line.row, undo_cost=line.reclose_cost) for line in plan.openings
    ]
    if plan.network:
        branch = plan.network.branch
        rows = (one.row for one in actions if isinstance(one, Switching))
        ends = {row: (branch.from_bus[row - 1], branch.to_bus[row - 1]) for row in rows} | ends
    steps = [
        (step, action_text(one, ends), money(one.objective), money(one.undo_cost))
        for step, one in enumerate(actions, 1)
    ]
    rivals = [
        (
            step.max_open,
            money(step.objective),
            saved(result.baseline, step.objective),
            _short(step.actions),
        )
        for step in plan.steps[:STEPS_SHOWN]
    ]
    listings = [
        Listing(
            "Actions, in order",
            ("step", "action", f"then {unit}", f"undoing it adds {unit}"),
            steps,
        )
    ]
    if len(rivals) > 1:
        listings.append(
            Listing("Best found with few actions", ("at most", unit, "saving", "actions"), rivals)
        )
    return listings


def action_text(action: Switching | BusSplit, ends: dict[int, tuple[int, int]]) -> str:
    if isinstance(action, Switching):
        buses = " ({}-{})".format(*ends[action.row]) if action.row in ends else ""
        return f"{action.kind} branch {action.row}{buses}"
    moved = [f"branches {','.join(map(str, action.branches))}"]
    if action.generators:
        moved.append(f"gen {','.join(map(str, action.generators))}")
    moved += [f"the {name}" for name in ("load", "shunt") if getattr(action, name)]
    return f"split bus {action.bus}: {', '.join(moved)} to new bus {action.new_bus}"


def _short(actions: tuple[Switching | BusSplit, ...]) -> str:
    by_kind: dict[str, list[str]] = {}
    for one in actions:
        by_kind.setdefault(one.kind, []).append(
            str(one.row if isinstance(one, Switching) else one.bus)
        )
    return "; ".join(f"{kind} {','.join(named)}" for kind, named in by_kind.items())
