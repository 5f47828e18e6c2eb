"""A reader of the Conic Benchmark Format that shares no code with the writer."""

import numpy as np
import pyscipopt


def sections_of(path):
    lines = [line for line in path.read_text().splitlines() if not line.startswith("#")]
    sections = {}
    for block in "\n".join(lines).strip().split("\n\n"):
        keyword, *body = block.split("\n")
        sections[keyword] = [line.split() for line in body]
    assert next(iter(sections)) == "VER"
    assert sections["OBJSENSE"] == [["MIN"]]
    return sections


def matrices_at(path, x):
    """The matrices that must be semidefinite, at a point."""
    sections = sections_of(path)
    matrices = [np.zeros((int(order),) * 2) for (order,) in sections["PSDCON"][1:]]
    for *places, value in sections["HCOORD"][1:]:
        k, column, i, j = map(int, places)
        assert i >= j
        matrices[k][i, j] = matrices[k][j, i] = matrices[k][i, j] + float(value) * x[column]
    return matrices


def solve_cbf(path):
    sections = sections_of(path)

    def entries(keyword):
        header, *body = sections.get(keyword, [["0"]])
        assert int(header[-1]) == len(body)
        return body

    model = pyscipopt.Model()
    whole = {int(column) for (column,) in entries("INT")}
    ((domain, width),) = entries("VAR")
    assert domain == "F"
    x = [model.addVar(lb=None, vtype="I" if j in whole else "C") for j in range(int(width))]
    rows = [pyscipopt.Expr() for _ in range(int(sections["CON"][0][0]))]
    for row, column, value in entries("ACOORD"):
        rows[int(row)] += float(value) * x[int(column)]
    for row, value in entries("BCOORD"):
        rows[int(row)] += float(value)
    for domain, size in entries("CON"):
        members = [rows.pop(0) for _ in range(int(size))]
        if domain == "QR":
            u, v, *rest = slots = [model.addVar(lb=0 if k < 2 else None) for k in range(int(size))]
            model.addConss([slot == row for slot, row in zip(slots, members, strict=True)])
            model.addCons(sum(entry * entry for entry in rest) <= 2 * u * v)
        else:
            model.addConss([{"L=": r == 0, "L+": r >= 0, "L-": r <= 0}[domain] for r in members])
    assert not rows
    model.setObjective(sum(float(value) * x[int(j)] for j, value in entries("OBJACOORD")))
    model.setParams({"limits/gap": 1e-5, "nlp/disable": True})
    model.optimize()
    return model.getObjVal() + float(sections["OBJBCOORD"][0][0])
