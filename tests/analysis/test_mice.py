"""R's mice reads the imputations as they come, and pools them to the same figures."""

import io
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
]
FIGURES = ["estimate", "std_error", "df", "p_value", "lower", "upper", "fmi"]
SCRIPT = """
arguments <- commandArgs(trailingOnly = TRUE)
imputed <- mice::as.mids(read.csv(arguments[1], stringsAsFactors = TRUE))
exactly <- glm.control(epsilon = 1e-14)
fits <- list(
  with(imputed, lm(body_mass_g ~ flipper_length_mm + species + sex)),
  with(imputed, glm(sex ~ bill_depth_mm + island + body_mass_g, family = binomial, control = exactly)),
  with(imputed, lm(bill_length_mm ~ 1))
)
tables <- lapply(seq_along(fits), function(i) {
  s <- summary(mice::pool(fits[[i]]), type = "all", conf.int = TRUE, conf.level = 0.9)
  data.frame(model = i - 1, term = s$term, estimate = s$estimate, std_error = s$std.error, df = s$df,
             p_value = s$p.value, lower = s[["5 %"]], upper = s[["95 %"]], fmi = s$fmi)
})
write.csv(do.call(rbind, tables), row.names = FALSE)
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
    return pl.read_csv(io.StringIO(run.stdout))


@pytest.mark.parametrize("number", range(len(MODELS)), ids=["linear", "logistic", "mean"])
def test_pooling_agrees_with_mice(service, fit, by_mice, number):
    query = MODELS[number] | {"m": M, "level": 0.9, "shifts": {"body_mass_g": -200}}
    ours = pl.DataFrame(service.http.post(f"{fit}/pool", json=query).raise_for_status().json()["terms"])
    theirs = by_mice.filter(model=number)
    assert ours["term"].to_list() == theirs["term"].to_list()
    assert ours[FIGURES].to_numpy() == pytest.approx(theirs[FIGURES].to_numpy(), rel=1e-6)
