import json
import os
import pty
import re
import signal
import subprocess
import sys
from importlib.metadata import version

import pytest

import otsengine as ots
from otsengine.cli import run
from otsengine.cli.options import FORMULATION_NAMES
from otsengine.formulations import FORMULATIONS

COMMAND = [sys.executable, "-m", "otsengine"]
KEYS = {
    "size": {"rows", "columns", "nonzeros", "cones", "binaries"},
    "condition": {"value", "sigma_max", "sigma_min", "method"},
    "seconds": {"read", "assemble", "load", "solve", "verify", "condition", "total"},
    "bus": {"id", "vm", "va", "lmp", "lmp_q"},
    "gen": {"pg", "qg"},
    "branch": {"closed", "pf", "qf", "pt", "qt", "fmp"},
    "market": {"congestion_rent", "mean_lmp", "std_lmp", "mean_abs_fmp", "congested"},
}


@pytest.fixture
def cli(capfd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(line):
        status = run(line.split())
        out, err = capfd.readouterr()
        return status, out, [text for text in err.splitlines() if "compiling" not in text]

    return call


def strict(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} in JSON"))


@pytest.mark.parametrize(
    "line",
    ["solve case9", "solve case9 -f 1", "solve case9 -f 9", "switch case9 --time-limit 2"],
)
def test_json_is_strict_and_has_every_key(cli, line):
    status, out, _ = cli(f"{line} --json")
    result = strict(out)
    assert (status, result["schema"], result["case"]) == (0, 1, "case9")
    assert {"solver", "status", "meaning", "bound", "gap", "baseline", "notes"} <= set(result)
    assert all(keys <= set(result[group]) for group, keys in KEYS.items())
    assert result["objective"] == pytest.approx(5296.69, rel=0.02)
    assert result["condition"]["value"] > 1
    phases = sum(seconds for phase, seconds in result["seconds"].items() if phase != "total")
    assert result["seconds"]["total"] == pytest.approx(phases)


def test_dc_has_no_voltages_and_no_violation(cli):
    result = strict(cli("solve case9 -f dc --no-condition --json")[1])
    assert (result["violation"], result["condition"], result["bound"]) == (None, None, None)
    assert result["bus"]["vm"] == [None] * 9


def test_open_takes_branches_out_but_keeps_their_rows(cli):
    result = strict(cli("solve pglib_opf_case5_pjm --open 5 --json")[1])
    assert (round(result["objective"], 2), result["opened"]) == (15174.03, [])
    assert result["branch"]["closed"] == [True] * 4 + [False, True]


def test_switchable_comes_from_a_file_or_a_list(cli, tmp_path):
    (tmp_path / "rows.txt").write_text("4\n5\n")
    opened = [
        strict(cli(f"solve pglib_opf_case5_pjm -f 5 --switchable {rows} --json")[1])["opened"]
        for rows in ("rows.txt", "4,5", "1")
    ]
    assert opened == [[5], [5], []]


def test_switch_prints_the_plan_and_writes_files(cli):
    status, out, _ = cli("switch pglib_opf_case5_pjm --time-limit 5 -o plan.m --report plan.html")
    assert status == 0
    assert all(text in out for text in ("15,174.03", "17,551.89", "13.548%", "DC screen"))
    assert "15,174.03" in cli("solve plan.m -o again.json")[1]
    assert round(ots.read_result("again.json").objective, 2) == 15174.03


def test_assemble_and_info(cli):
    size = strict(cli("assemble case9 -f dc --json -o dc.npz")[1])["size"]
    assert (size["rows"], size["columns"]) == (18, 21) == ots.read_problem("dc.npz").A.shape
    assert "p_balance" in cli("assemble case9 -f dc")[1]
    facts = strict(cli("info case39 --json")[1])
    counts = [facts[key] for key in ("buses", "branches", "generators", "load_mw", "islands")]
    assert counts == [39, 46, 10, 6254.23, 1]


def test_a_case_without_costs_can_be_inspected_but_not_solved(cli):
    ots.write_case(ots.load("case9").replace(gencost=None), "bare.m")
    status, out, _ = cli("info bare.m")
    assert status == 0
    assert "no generator costs" in out
    assert cli("solve bare.m")[0] == 2


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("solve missing.m", "missing.m"),
        ("solve case9 -f 12", "unknown formulation"),
        ("solve case9 --solver highs", "use newton or ipopt or scip"),
        ("solve case9 --solver gurobi", "unknown solver"),
        ("solve case9 --open 10", "no branch row 10"),
        ("solve case9 -f 9 --big-m huge", "big-M"),
        ("solve case9 --time-limit -1", "time limit"),
        ("solve case9 --max-open many", "--max-open"),
        ("solve case9 --nonsense", "--nonsense"),
        ("solve case9 -o nowhere/out.json", "cannot write"),
        ("solve case9 -o out.xlsx", "must end in"),
        ("switch case9 --model qc", "ac or dc"),
        ("solve", "CASE"),
    ],
)
def test_bad_input_is_one_line_and_status_2(cli, line, cause):
    status, out, err = cli(line)
    assert (status, out, len(err)) == (2, "", 1)
    assert cause in err[0]


def test_an_infeasible_case_is_status_1_with_a_reason(cli, tmp_path):
    status, out, err = cli("solve case9 --open 1,4 --json -o plan.m")
    assert (status, strict(out)["status"], strict(out)["objective"]) == (1, "infeasible", None)
    assert any("315 MW of load" in line for line in err)
    assert not (tmp_path / "plan.m").exists()


def test_version(cli):
    assert cli("--version")[:2] == (0, f"otsengine {version('otsengine')}\n")


def test_help_names_every_formulation():
    assert FORMULATION_NAMES.split(", ") == list(FORMULATIONS)


def test_help_loads_no_heavy_library():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *COMMAND[1:], "--help"], capture_output=True, text=True
    )
    assert "switch" in done.stdout
    assert not any(name in done.stderr for name in ("numba", "scipy"))


@pytest.mark.parametrize(
    ("arguments", "awaited"),
    [
        ("switch pglib_opf_case118_ieee__api", b"saving [1-9]"),
        ("solve pglib_opf_case118_ieee -f 9 --time-limit 20", b"scip"),
    ],
)
def test_a_terminal_sees_progress_and_ctrl_c_prints_the_best_so_far(arguments, awaited):
    screen, terminal = pty.openpty()
    process = subprocess.Popen(
        [*COMMAND, *arguments.split(), "--json"], stdout=subprocess.PIPE, stderr=terminal
    )
    os.close(terminal)
    shown = b""
    while not re.search(awaited, shown):
        shown += os.read(screen, 4096)
    process.send_signal(signal.SIGINT)
    result = strict(process.communicate(timeout=60)[0])
    os.close(screen)
    assert (process.returncode, result["status"]) == (130, "feasible")
    assert "interrupted" in result["notes"]


def test_flow_gives_security_and_fails_where_there_is_no_solution(cli, tmp_path):
    (tmp_path / "list.txt").write_text("10\n13\ngen 2\n")
    status, out, _ = cli("flow case30 --outages list.txt --monitor 40 --json -o solved.m")
    security = strict(out)["security"]
    assert (status, security["outages"], security["islanding"]) == (0, 3, [13])
    assert [(one["branch"], one["outage"]) for one in security["violations"]] == [(40, 10)]
    assert ots.load("solved.m").bus.va == pytest.approx(strict(out)["bus"]["va"])
    assert cli("flow case9 --open 2,3")[0] == 1
    status, out, err = cli("flow case30 --outages 3,99")
    assert (status, out, len(err), "99" in err[0]) == (2, "", 1, True)


def test_a_secure_reconfiguration_is_written_as_a_case_with_its_objective(cli):
    case, flags = "pglib_opf_case14_ieee__api", "--outages all --overload-price 500 --json"
    plan = strict(cli(f"switch {case} {flags} --actions open,split --max-actions 1 -o plan.m")[1])
    assert plan["objective"] < plan["baseline"]
    assert plan["objective"] == pytest.approx(plan["cost"] + 500 * plan["security"]["overload"])
    assert plan["security"]["islanding"] == plan["security_before"]["islanding"]
    assert [one["objective"] for one in plan["plan"]["actions"]] == [plan["objective"]]
    again = strict(cli(f"solve plan.m {flags}")[1])
    assert again["objective"] == pytest.approx(plan["objective"], rel=1e-5)


def test_the_plan_is_printed_while_the_bound_goes_on():
    """Its bound takes many seconds, so an interrupt that follows the plan cuts it short."""
    line = "switch pglib_opf_case30_ieee --max-trials 200 --time-limit 600"
    with subprocess.Popen([*COMMAND, *line.split()], stdout=subprocess.PIPE, text=True) as process:
        labels = []
        for text in process.stdout:
            labels += text.split()[:1]
            if text.startswith("search "):
                process.send_signal(signal.SIGINT)
    assert process.returncode == 130
    assert labels.index("saving") < labels.index("search") < labels.index("bound")
    assert [labels.count(label) for label in ("case", "status", "bound")] == [1, 1, 1]
