"""The saving against the number of actions, as SVG."""

import math

from otsengine.result import Result

WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM = 520, 260, 60, 505, 14, 214


def savings_chart(result: Result) -> str:
    """Empty unless something was saved against a known baseline."""
    baseline = result.baseline or result.objective_before
    if not baseline or result.objective is None or result.objective >= baseline:
        return ""
    costs = {0: baseline}
    costs |= {step.max_open: step.objective for step in (result.plan.steps if result.plan else ())}
    costs |= {
        len(
            result.plan.actions if result.plan and result.plan.actions else result.opened
        ): result.objective
    }
    savings = {count: 100 * (baseline - costs[count]) / abs(baseline) for count in sorted(costs)}
    if max(savings) == 0:
        return ""
    across, up = ticks(max(savings), least=1), ticks(max(savings.values()))

    def x(count: float) -> float:
        return round(LEFT + (RIGHT - LEFT) * count / across[-1], 1)

    def y(saving: float) -> float:
        return round(BOTTOM - (BOTTOM - TOP) * max(saving, 0) / up[-1], 1)

    points = " ".join(f"{x(count)},{y(saving)}" for count, saving in savings.items())
    parts = [
        *(f'<path class="rule" d="M{LEFT} {y(tick)}H{RIGHT}"/>' for tick in up),
        *(f'<text x="{LEFT / 2}" y="{y(tick)}">{tick:g} %</text>' for tick in up),
        *(f'<text x="{x(tick)}" y="{BOTTOM + 16}">{tick:g}</text>' for tick in across),
        f'<text x="{(LEFT + RIGHT) / 2}" y="{HEIGHT - 10}">actions, at most</text>',
        f'<polyline points="{points}"/>',
        *(
            f'<circle cx="{x(count)}" cy="{y(saving)}" r="3.5">'
            f"<title>{count}: {saving:.3f} %</title></circle>"
            for count, saving in savings.items()
        ),
    ]
    return (
        f'<svg class="chart" viewBox="0 0 {WIDTH} {HEIGHT}" role="img" '
        f'aria-label="Saving against the number of actions">{"".join(parts)}</svg>'
    )


def ticks(most: float, least: float = 0.0) -> list[float]:
    """Round values from 0 to at least `most`, no closer together than `least`."""
    unit = 10.0 ** math.floor(math.log10(most / 5))
    step = max(least, next(unit * size for size in (1, 2, 5, 10, 20) if most <= 6 * unit * size))
    return [step * k for k in range(math.ceil(most / step) + 1)]
