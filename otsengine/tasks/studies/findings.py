"""An explanation of conditioning, in words and tables."""

from otsengine.output.report.figures import Listing, figure
from otsengine.output.report.summary import condition_text, seconds_text, size_text
from otsengine.tasks.studies.explain import Explanation


def findings(found: Explanation) -> list[tuple[str, str]]:
    """Labelled lines, leaving out what was not measured."""
    others = {
        "after Ruiz scaling": found.equilibrated,
        **{f"in {name} variables": measured for name, measured in found.variables.items()},
        "KKT matrix": found.kkt,
    }
    return [
        ("case", found.case),
        ("formulation", found.formulation),
        ("size", size_text(found.size)),
        ("matrix", "the Jacobian at the solution" if found.problem.curves else "the linear rows"),
        ("condition", condition_text(found.condition)),
        (
            "singular values",
            f"{figure(found.sigma_min, '.3e')} to {figure(found.sigma_max, '.3e')}",
        ),
        *((name, condition_text(measured)) for name, measured in others.items() if measured),
        ("seconds", seconds_text(found.seconds)),
        *(("advice", advice) for advice in found.advice),
    ]


def finding_listings(found: Explanation) -> list[Listing]:
    blocks = [
        (b.name, f"{b.rows:,}", f"{b.nonzeros:,}", f"{b.smallest:.2e}", f"{b.largest:.2e}")
        for b in found.blocks
    ]
    listings = [Listing("Coefficients", ("block", "rows", "nonzeros", "least", "most"), blocks)]
    for sigma in ("largest", "smallest"):
        rows = [(c.side, c.name, f"{c.share:.1%}") for c in found.carriers if c.sigma == sigma]
        title = f"What carries the {sigma} singular value"
        listings.append(Listing(title, ("side", "name", "share"), rows))
    return [listing for listing in listings if listing.rows]
