"""R's mice reads the imputations as they come, and pools them to the same figures."""

import json
import subprocess

import numpy as np
import polars as pl
import pytest

from tests.analysis.tables import EXAMPLES
from tests.harness import rscript

M = 7
MODELS = [
    {"outcome": "body_mass_g", "predictors": ["flipper_length_mm", "species", "sex"]},
    {"outcome": "sex", "predictors": ["bill_depth_mm", "island", "body_mass_g"], "family": "binomial"},
    {"outcome": "bill_length_mm", "predictors": []},
    {
        "outcome": "body_mass_g",
        "predictors": ["species", "island", "sex", "bill_depth_mm"],
        "interactions": [["species", "sex"], ["species", "bill_depth_mm"]],
    },
]
FIGURES = ["estimate", "std_error", "df", "p_value", "lower", "upper", "fmi"]
SCRIPT = """
arguments <- commandArgs(trailingOnly = TRUE)
imputed <- mice::as.mids(read.csv(arguments[1], stringsAsFactors = TRUE))
exactly <- glm.control(epsilon = 1e-14)
fits <- list(
  with(imputed, lm(body_mass_g ~ flipper_length_mm + species + sex)),
  with(imputed, glm(sex ~ bill_depth_mm + island + body_mass_g, family = binomial, control = exactly)),
  with(imputed, lm(bill_length_mm ~ 1)),
  with(imputed, lm(body_mass_g ~ species + island + sex + bill_depth_mm + species:sex + species:bill_depth_mm))
)
terms <- lapply(fits, function(fit) {
  s <- summary(mice::pool(fit), type = "all", conf.int = TRUE, conf.level = 0.9)
  data.frame(term = s$term, estimate = s$estimate, std_error = s$std.error, df = s$df,
             p_value = s$p.value, lower = s[["5 %"]], upper = s[["95 %"]], fmi = s$fmi)
})
less_species <- with(imputed, lm(body_mass_g ~ flipper_length_mm + sex))
less_island <- with(imputed, glm(sex ~ bill_depth_mm + body_mass_g, family = binomial, control = exactly))
less_product <- with(imputed, lm(body_mass_g ~ species + island + sex + bill_depth_mm + species:bill_depth_mm))
d1 <- function(...) as.vector(mice::D1(...)$result)[1:4]
tests <- list(
  "0 species" = d1(fits[[1]], less_species),
  "1 island" = d1(fits[[2]], less_island),
  "3 species:sex" = d1(fits[[4]], less_product),
  small = d1(fits[[1]], less_species, dfcom = 25),
  large = as.vector(mitml::testModels(fits[[1]]$analyses, less_species$analyses)$test)[1:4],
  few = as.vector(mitml::testModels(fits[[1]]$analyses[1:3], less_species$analyses[1:3])$test)[1:4]
)
own <- lapply(fits[[1]]$analyses, function(one) list(estimates = coef(one), covariance = vcov(one)))
cat(jsonlite::toJSON(list(terms = terms, tests = tests, own = own), digits = NA))
"""


@pytest.fixture(scope="module")
def fit(service):
    """Penguins with a fifth of their cells taken out, so that the imputations matter."""
    frame, rng = pl.read_csv(EXAMPLES / "penguins.csv", null_values="NA"), np.random.default_rng(0)
    frame = frame.select(cells.scatter(rng.choice(344, 69), None) for cells in frame)
    return f"/v1/fits/{service.fit(frame.write_csv())['id']}"


@pytest.fixture(scope="module")
def by_mice(service, fit, tmp_path_factory):
    script = tmp_path_factory.mktemp("mice") / "pool.R"
    script.write_text(SCRIPT)
    address = f"{service.url}{fit}/imputations?m={M}&include=true&shift=body_mass_g:-200"
    run = subprocess.run([rscript(), script, address], capture_output=True, text=True, timeout=120)
    assert run.returncode == 0, run.stderr
    return json.loads(run.stdout)


def pooled(service, fit, number):
    query = MODELS[number] | {"m": M, "level": 0.9, "shifts": {"body_mass_g": -200}}
    return service.http.post(f"{fit}/pool", json=query).raise_for_status().json()


def figures(test):
    return pytest.approx([test[name] for name in ("f", "df1", "df2", "p_value")], rel=1e-6)


@pytest.mark.parametrize("number", range(len(MODELS)), ids=["linear", "logistic", "mean", "interactions"])
def test_pooling_agrees_with_mice(service, fit, by_mice, number):
    ours, theirs = pl.DataFrame(pooled(service, fit, number)["terms"]), pl.DataFrame(by_mice["terms"][number])
    assert ours["term"].to_list() == theirs["term"].to_list()
    assert ours[FIGURES].to_numpy() == pytest.approx(theirs[FIGURES].to_numpy(), rel=1e-6)


@pytest.mark.parametrize(("number", "name"), [(0, "species"), (1, "island"), (3, "species:sex")])
def test_a_predictor_of_several_terms_is_tested_as_by_d1(service, fit, by_mice, number, name):
    tests = {test["name"]: test for test in pooled(service, fit, number)["tests"]}
    assert by_mice["tests"][f"{number} {name}"] == figures(tests[name])
    assert "sex" not in tests


@pytest.mark.parametrize(("case", "m", "df_complete"), [("small", M, 25), ("large", M, None), ("few", 3, None)])
def test_a_users_own_covariances_are_tested_as_by_d1(service, by_mice, case, m, df_complete):
    query = {
        "estimates": [own["estimates"] for own in by_mice["own"][:m]],
        "covariances": [own["covariance"] for own in by_mice["own"][:m]],
        "tests": {"species": ["2", "3"]},
        "df_complete": df_complete,
    }
    (test,) = service.http.post("/v1/pool", json=query).raise_for_status().json()["tests"]
    assert by_mice["tests"][case] == figures(test)
