"""The report, from the service. tests/test_web.py opens it in a browser."""

import re
from html.parser import HTMLParser
from importlib.metadata import version

import numpy as np
import polars as pl
import pytest

from tests.harness import EXAMPLES
from tests.panels.tables import as_csv, visits


class Parsed(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.words = set(), [], []
        self.feed(re.sub(r"<style>.*?</style>", "", html, count=1, flags=re.DOTALL))
        self.text = " ".join(" ".join(self.words).split())

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name in ("src", "href") or name.startswith("on")]

    def handle_data(self, data):
        self.words.append(data)


def report(service, fit, **params):
    answer = service.http.get(f"/v1/fits/{fit['id']}/report", params=params).raise_for_status()
    assert "default-src 'none'" in answer.headers["Content-Security-Policy"]
    assert not re.search(r"\bnan\b|\binf\b|>None<(?!/dd)", answer.text)
    return Parsed(answer.text)


def test_it_states_the_gaps_the_version_the_seed_and_the_latest_validation(service):
    fit = service.fit(EXAMPLES / "airquality.csv", seed=77, discover=False, chains=2)
    before = report(service, fit)
    assert before.links == ["data:,"] and "svg" in before.tags
    for statement in [
        "44 of 918 values (4.8%) missing, in Ozone (24%) and Solar.R (4.6%)",
        f"gmdi {version('gmdi')} (method “adaptive”, seed 77)",
        "with 2 chains",
        "Rows with the pattern 111 35 5 2",
        "with commas between cells",
        "Wind continuous 1.7 to 20.7 153",
        "replaced by its posterior mean",
        "No validation was run",
    ]:
        assert statement in before.text

    path = f"/v1/fits/{fit['id']}/validations"
    ids = [service.http.post(path, json={"seed": seed}).json()["id"] for seed in (5, 6)]
    found = [service.http.get(f"{path}/{id}?wait=60").json()["report"] for id in ids]
    assert [item["id"] for item in service.http.get(path).json()["items"]] == ids[::-1]
    after = report(service, fit, m=30).text
    assert f"(seed 6). {found[1]['summary']}" in after
    assert "We drew 30 completed data sets" in after and "replaced by its posterior mean" not in after


def test_it_names_groups_and_rules(service):
    truth = visits() | {"visit": np.arange(600) % 6}
    table = as_csv(truth, pressure=np.arange(600) % 7 == 0)
    text = report(service, service.fit(table, group="code", time="visit", rules=["pressure > pulse"])).text
    for statement in ["Rows are grouped by code", "random effects for code", "1 rule (declared): pressure"]:
        assert statement in text


def test_it_states_gap_codes_bounds_and_which_rows_were_fitted(service):
    dataset = service.upload((EXAMPLES / "airquality.csv").read_text(), na="-999")
    fit = service.submit(dataset, method="tbmde", knots=9, columns={"Ozone": {"min": 0, "max": 200}})
    text = report(service, service.ended(fit)).text
    for statement in ["gaps also spelt “-999”", "Ozone (at least 0, at most 200)", "fitted to 111 complete rows"]:
        assert statement in text


def test_users_text_stays_text(service):
    markup = ["<script>alert(1)</script>", '"><img src=x onerror=alert(1)>', "{{ 7 * 7 }}", "</style></title><i>"]
    rows = np.arange(60)
    columns = {markup[0]: np.where(rows % 9, np.sin(rows), np.nan), markup[1]: [*markup[1:], None] * 15}
    dataset = service.upload(pl.DataFrame(columns, nan_to_null=True).write_csv(), name=markup[3])
    parsed = report(service, service.ended(service.submit(dataset)))
    assert not parsed.tags & {"script", "img", "i"} and parsed.links == ["data:,"]
    assert all(own in parsed.text for own in markup)


@pytest.mark.parametrize(
    ("table", "options", "statement"),
    [
        ("a,b\n1.5,2\n2.5,4\n3,5\n", {}, "The table has no gaps"),
        ("a,b,c\n7,,x\n7,,x\n,,\n7,,x\n", {}, "b not filled"),
        ("a,b\n1e-200,1e140\n,3e140\n5e-200,\n2e-200,2e140\n", {"chains": 1, "sweeps": 2}, "Not converged"),
        ("a,b\n2020-01-31,<0.5\n,0.7\n2029-03-01,1.5\n2024-05-06,2.5\n", {}, "Censored values (1)"),
        ((EXAMPLES / "penguins.csv").read_text(), {"method": "gmdi", "knots": 9}, "modelled by GMDI"),
    ],
    ids=["complete", "constant", "extreme", "dates", "paper"],
)
def test_an_odd_table_has_a_report_too(service, table, options, statement):
    assert statement in report(service, service.fit(table, **options)).text
