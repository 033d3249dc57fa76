"""The worst residual in the infinity norm, beside fomtools, the package of Ranjan, Stellato and others.

    python bench/verification_fomtools.py --python PATH CASE.json ... [--iterations 5 10]

fomtools needs Python 3.12, so it runs in a process of its own: PATH is an interpreter that has it installed.
Both get the same gap and the same limit. fomtools solves a MIP with HiGHS, after its default
bound tightening. Times are CPU seconds without the imports. The exit status is 1 if the two contradict each
other.
"""

import argparse
import json
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

Json = dict[str, Any]
# Its bound tightening has no limit of its own, so its process ends after this many limits.
PATIENCE = 3
# HiGHS's absolute tolerance on a row.
PEER_ERROR = 1e-6


def limits_of(given: Json) -> tuple[Any, Any]:
    ((kind, spec),) = given.items()
    if kind not in ("point", "box"):
        raise NotImplementedError(f"this script passes on points and boxes only, not a {kind}")
    ends = (spec, spec) if kind == "point" else (spec["lower"], spec["upper"])
    return np.array(ends[0], float), np.array(ends[1], float)


def peer_residuals(model: Any, case: Json) -> list[Any]:
    """The case's algorithm in fomtools' steps. Returns the parts of the last residual."""
    A = np.array(case["A"])
    (low, high), (first, last) = limits_of(case["parameters"]), limits_of(case["start"])
    theta, n = model.parameter(len(low), lb=low, ub=high), A.shape[1]
    x = model.iterate(n, lb=first[:n], ub=last[:n])
    if case["algorithm"] == "osqp" and "q" not in case and case.get("L") == case.get("U"):
        return peer_osqp(model, case, theta, x, model.iterate(len(A), lb=first[n:], ub=last[n:]))
    if case["algorithm"] in ("ista", "projected-gradient"):
        for step in np.broadcast_to(case["stepsizes"], case["iterations"]).tolist():
            y = (np.eye(n) - step * A.T @ A) @ x + (step * A.T) @ theta
            new = model.soft_threshold(y, lambd=step * case["lambda"]) if "lambda" in case else model.relu(y)
            parts, x = [new - x], new
        return parts
    raise NotImplementedError(
        "this script has only ISTA, projected gradient and OSQP whose limits move together"
    )


def peer_osqp(model: Any, case: Json, theta: Any, x: Any, v: Any) -> list[Any]:
    """The last change of the iterate, or the primal and the dual residual if the metric names any."""
    P, Q, A, lower, upper = (np.array(case[key]) for key in ("P", "Q", "A", "l", "u"))
    is_package = case.get("version") == 2
    alpha, sigma = case.get("alpha", 1.6 if is_package else 1.0), case.get("sigma", 1e-6)
    weighted = A.T * case.get("rho", 0.1)
    system = P + sigma * np.eye(len(P)) + weighted @ A

    def project(v: Any) -> Any:
        if not np.any(case.get("L", 0)):
            return model.satlin(v, l=lower, u=upper)
        shift = np.array(case["L"]) @ theta
        return model.satlin(v - shift, l=lower, u=upper) + shift

    for k in range(case["iterations"]):
        w = project(v) if k or case.get("project_start", not is_package) else v
        new = model.implicit_linear(sigma * x - Q @ theta + weighted @ (2 * w - v), output_mat=system)
        parts = [alpha * (new - x), alpha * (A @ new - w)]
        x, v = x + parts[0], v + parts[1]
    if "of" not in case["metric"]:
        return parts
    w = project(v)
    return [A @ x - w, P @ x + Q @ theta + weighted @ (v - w)]


def run_peer(case: Json, time_limit: float, rel_gap: float) -> Json:
    import fomtools

    began = time.process_time()
    settings = {"time_limit": time_limit, "mip_rel_gap": rel_gap, "mip_abs_gap": 0.0}
    model = fomtools.Verifier(params=settings)
    parts = peer_residuals(model, case)
    model.maximize(fomtools.norm(parts, np.inf))
    bound, seconds = model.solve(), time.process_time() - began
    try:
        value = max(float(np.abs(part.value).max()) for part in parts)
    except RuntimeError:  # it has found no point
        value = 0.0
    return {"value": value, "bound": bound, "seconds": seconds}


def ask_peer(case: Json, python: str, time_limit: float, rel_gap: float) -> Json | str:
    """Its answer, or why there is none."""
    order = json.dumps([case, time_limit, rel_gap])
    patience = PATIENCE * time_limit
    try:
        done = subprocess.run(
            [python, __file__, "--peer"],
            input=order,
            capture_output=True,
            text=True,
            timeout=patience,
        )
    except subprocess.TimeoutExpired:
        return f"no answer in {patience:g} s"
    return (
        done.stderr.strip().splitlines()[-1] if done.returncode else json.loads(done.stdout.splitlines()[-1])
    )


def main() -> int:
    from pep_models.verification import make_case, verify

    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", type=Path, nargs="+", metavar="CASE.json")
    parser.add_argument("--python", required=True, help="an interpreter with fomtools")
    parser.add_argument("--iterations", type=int, nargs="+", help="in place of each case's own")
    parser.add_argument("--time-limit", type=float, default=60)
    parser.add_argument("--rel-gap", type=float, default=0.01)
    arguments, contradictions = parser.parse_args(), 0
    print(
        "| case | K | our value | our bound | our s | fomtools' value | its bound | its s |\n|" + "---|" * 8
    )
    for path in arguments.cases:
        given = json.loads(path.read_text(encoding="utf-8")) | {"metric": {"norm": "inf"}}
        for count in arguments.iterations or [make_case(given).algorithm.iterations]:
            case, began = given | {"iterations": count}, time.process_time()
            ours = verify(
                make_case(case), time_limit=arguments.time_limit, rel_gap=arguments.rel_gap, threads=1
            )
            cells = [f"{ours.value:.5g}", f"{ours.upper_bound:.5g}", f"{time.process_time() - began:.1f}"]
            theirs = ask_peer(case, arguments.python, arguments.time_limit, arguments.rel_gap)
            if isinstance(theirs, str):
                cells += [theirs, "-", "-"]
            else:
                cells += [f"{theirs['value']:.5g}", f"{theirs['bound']:.5g}", f"{theirs['seconds']:.1f}"]
                contradictions += (
                    max(ours.value, theirs["value"]) > min(ours.upper_bound, theirs["bound"]) + PEER_ERROR
                )
            print(f"| {path.stem} | {count} |", " | ".join(cells), "|", flush=True)
    return int(contradictions > 0)


if __name__ == "__main__":
    if sys.argv[1:] == ["--peer"]:
        print(json.dumps(run_peer(*json.load(sys.stdin))))
    else:
        sys.exit(main())
