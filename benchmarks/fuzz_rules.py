"""Declare random and damaged rules, and pool such formulas. Each must be refused clearly, or else be answered."""

import argparse
import random
import sys
import time
import traceback
import warnings
from collections import Counter
from functools import cache

import numpy as np
import polars as pl

from gmdi import analysis, answers, fitting
from gmdi.errors import BadInput
from gmdi.library import Fitted
from gmdi.tables import Table, read_table

NAMES = ["a", "b", "count", "`odd name`", "flag", "kind", "day", "later", "same", "note", "nothing"]
LITERALS = ["0", "1", "-1", "0.5", "3", "17", "1e99", "1e-300", "1e400", "'x'", "'y'", "'2024-02-01'", "''", "True"]
SCRAPS = [
    *"()[]`'\"\\.,;:=<>!&|~^%@#${}\n\0é１²",
    "**",
    " in ",
    " not ",
    " if ",
    "lambda",
    "__class__",
    "1_0",
    "0x1",
    "1j",
]
WRAPPERS = ["factor", "log", "offset", "strata", "relevel", "Surv", "poly"]
FITTED_SHARE = 0.25  # of the rules that are accepted


@cache
def _table() -> Table:
    rng, rows = np.random.default_rng(0), 60
    day = np.datetime64("2024-01-01") + rng.integers(90, size=rows)
    columns = {
        "a": rng.normal(size=rows).round(2),
        "b": rng.lognormal(size=rows).round(3),
        "count": rng.poisson(3, rows),
        "odd name": rng.integers(1000, size=rows),
        "flag": rng.random(rows) < 0.5,
        "kind": rng.choice(list("xyz"), rows),
        "day": day,
        "later": day + rng.integers(3, size=rows),
        "same": np.ones(rows),
        "note": [f"remark number {k} of many" for k in range(rows)],
    }
    cells = {name: np.where(rng.random(rows) < 0.2, "", np.array(own).astype(str)) for name, own in columns.items()}
    cells["b"][:4] = "<0.3"
    return read_table(pl.DataFrame(cells).write_csv(quote_style="never").encode())


def _number(rng: random.Random, depth: int) -> str:
    if depth <= 0 or rng.random() < 0.4:
        return rng.choice(rng.choice([NAMES[:4], NAMES[:4], NAMES, LITERALS]))
    if rng.random() < 0.3:
        return f"{rng.choice(['log', 'exp', 'sqrt', 'abs', '-'])}({_number(rng, depth - 1)})"
    return f"({_number(rng, depth - 1)} {rng.choice(['+', '-', '*', '/', '**'])} {_number(rng, depth - 1)})"


def _formula(rng: random.Random, depth: int = 2) -> str:
    if depth and rng.random() < 0.2:
        return f"({_formula(rng, depth - 1)}) {rng.choice(['and', 'or', 'and not'])} ({_formula(rng, depth - 1)})"
    if rng.random() < 0.1:
        return f"{rng.choice(NAMES)} {rng.choice(['in', 'not in'])} [{', '.join(rng.choices(LITERALS, k=2))}]"
    return _damaged(rng, f"{_number(rng, 2)} {rng.choice(['==', '!=', '<', '<=', '>', '>='])} {_number(rng, 2)}")


def _damaged(rng: random.Random, text: str) -> str:
    while rng.random() < 0.2:
        at = rng.randrange(len(text))
        text = text[:at] + rng.choice(SCRAPS) * rng.choice([1, 1, 1, 300]) + text[at + rng.randrange(2) :]
    return text


def _rule(rng: random.Random) -> object:
    first, second = (name.strip("`") for name in rng.choices(NAMES, k=2))
    others = [{"if": _formula(rng), "then": _formula(rng)}, {"if": _formula(rng), "blank": [first]}]
    return rng.choice([_formula(rng), _formula(rng), *others, {"per": [first], "constant": [second]}])


def _terms(rng: random.Random, depth: int = 2) -> str:
    name = rng.choice(rng.choice([NAMES[:6], NAMES[:6], NAMES]))
    if depth and rng.random() < 0.5:
        return f"{_terms(rng, depth - 1)} {rng.choice('+++++*:/-')} {_terms(rng, depth - 1)}"
    others = [f"I({_number(rng, 2)})", f"I({_formula(rng, 0)})", f"{rng.choice(WRAPPERS)}({name})", rng.choice("01.")]
    if depth:
        others += [f"({_terms(rng, depth - 1)})^2", f"({_terms(rng, 0)} {rng.choice(['|', '||'])} {name})"]
    return rng.choice([name, name, rng.choice(others)])


def _pool_query(rng: random.Random) -> analysis.PoolQuery:
    outcome, family = rng.choice(
        [
            (rng.choice(NAMES), "gaussian"),
            (_number(rng, 1), "gaussian"),
            (f"Surv({_number(rng, 1)}, {rng.choice(['flag', 'flag', _formula(rng, 0)])})", "gaussian"),
            (rng.choice(["flag", f"I({_formula(rng, 0)})"]), "binomial"),
            ("count", "poisson"),
        ]
    )
    return analysis.PoolQuery(
        formula=_damaged(rng, f"{outcome} ~ {_terms(rng)}"),
        family=family,
        where=_formula(rng, 1) if rng.random() < 0.2 else None,
        effects=[rng.choice(NAMES).strip("`")] if rng.random() < 0.2 else [],
        shifts={"a": 1} if rng.random() < 0.1 else {},
        m=2,
    )


@cache
def _fitted() -> Fitted:
    return Fitted.of(_table(), fitting.FitOptions(seed=0, chains=1))


def _try_a_formula(rng: random.Random) -> str:
    section = _fitted().analysed(_pool_query(rng))
    section.answer.model_dump_json()
    assert section.forest.ticks is not None
    return "pooled"


def _try_rules(rng: random.Random) -> str:
    table = _table().chunked
    rules = [_rule(rng) for _ in range(rng.choice([1, 1, 2, 3]))]
    options = fitting.FitOptions.model_validate({"rules": rules, "seed": 0, "chains": 1, "burn_in": 4, "sweeps": 8})
    fitting.check(table, options)
    if rng.random() > FITTED_SHARE:
        return "accepted"
    model = fitting.fit(table, options)
    for answer in (
        answers.imputed(model, table),
        answers.imputations(model, table, 2),
        answers.cells(model, table, 0.9),
    ):
        list(answer.chunks())
    answers.expectation(model, answers.ExpectationQuery(targets=["a", "kind", "day"])).model_dump_json()
    answers.density(model, answers.DensityQuery.model_validate({"grid": {"a": [0, 1], "count": [1, 2]}}))
    return "fitted"


def run_case(case: int) -> str:
    try:
        return (_try_a_formula if case % 2 else _try_rules)(random.Random(case))
    except BadInput as refusal:
        if not str(refusal).endswith((".", "?")) or len(str(refusal)) > 3000:
            raise
        return "refused"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=120)
    parser.add_argument("--first", type=int, default=0)
    arguments = parser.parse_args()
    outcomes = Counter[str]()
    warnings.simplefilter("error")
    deadline = time.time() + arguments.seconds
    while time.time() < deadline:
        case = arguments.first + outcomes.total()
        try:
            outcomes[run_case(case)] += 1
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            print(f"case {case}: {error!r:.150} at {place.filename}:{place.lineno}", flush=True)
            outcomes["failed"] += 1
    print(dict(outcomes))
    sys.exit(outcomes["failed"] > 0)


if __name__ == "__main__":
    main()
