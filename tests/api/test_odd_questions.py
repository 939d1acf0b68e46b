"""Questions that fit the schema and name real columns, with extreme or ill-suited values: answered or refused."""

import json
import random

import pytest

TABLE = "real,count,zeros,kind,day,fixed,note\n" + "".join(
    f"{'' if i % 9 == 1 else 1.5 + i * i / 7},{'' if i % 8 == 2 else i * 7 % 23},{i % 3 and i / 3},"
    f"{'' if i % 7 == 3 else 'abc'[i % 3]},{'' if i % 10 == 4 else f'2024-{1 + i % 12:02}-{1 + i % 28:02}'},4,id{i}\n"
    for i in range(60)
)
NAMES = TABLE.partition("\n")[0].split(",")
NUMBERS = [0, 1, 4, -1, 2.5, 1e-320, 1e18, 1e200, -1e308, 1.7e308]
VALUES = [*NUMBERS, 10**400, True, "a", "", "nan", "3", "2024-03-01", "9999-12-31", "0001-01-01"]


def question(rng):
    def some(make, most=2):
        return {name: make() for name in rng.sample(NAMES, rng.randint(0, most))}

    def value():
        return rng.choice(VALUES)

    def axis():
        return rng.choice([{}, [value(), value()], {"min": value(), "max": value(), "points": 3}, {"max": value()}])

    name, level = rng.choice(NAMES), rng.choice([0.95, 1e-300, 1 - 1e-16])
    shifts, family = some(lambda: rng.choice(NUMBERS), 1), rng.choice(["gaussian", "binomial"])
    grid = some(axis, 1) | {name: axis()}
    return rng.choice(
        [
            ("expectation", {"targets": [name], "given": [some(value)] * rng.randint(0, 2), "level": level}),
            ("density", {"grid": grid, "given": some(value, 1), "cumulative": rng.random() < 0.3, "level": level}),
            (f"sample?format={rng.choice(['csv', 'json', 'parquet'])}", {"n": 3, "given": some(value)}),
            (f"impute?format={rng.choice(['csv', 'json', 'parquet'])}", [some(value) | {name: None}, some(value)]),
            ("score", [some(value, 3)]),
            ("pool", {"outcome": name, "predictors": list(some(value)), "family": family, "m": 2, "shifts": shifts}),
        ]
    )


@pytest.mark.parametrize("count", [120, pytest.param(3000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("method", ["adaptive", "gmdi"])
def test_an_odd_question_is_answered_with_numbers_or_refused(service, method, count):
    fit, rng = f"/v1/fits/{service.fit(TABLE, method=method, chains=1, sweeps=10)['id']}", random.Random(1)
    faults = []
    for route, body in (question(rng) for _ in range(count)):
        response = service.http.post(f"{fit}/{route}", json=body)
        # JSON has no NaN or infinity, so one would show as null.
        has_null = response.is_success and route in ("expectation", "density") and "null" in response.text
        if response.status_code not in (200, 422) or has_null:
            faults.append(f"{response.status_code} {route} {json.dumps(body)}")
    assert not faults, "\n".join(faults)
