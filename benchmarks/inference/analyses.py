"""What an analyst computes from a table with no gaps. The analyses know nothing of imputation."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf


@dataclass(frozen=True)
class Estimate:
    value: float
    variance: float
    degrees_of_freedom: float


Analysis = Callable[[pd.DataFrame], dict[str, Estimate]]


def mean(column: str) -> Analysis:
    def analyse(table: pd.DataFrame) -> dict[str, Estimate]:
        values = table[column]
        return {f"mean of {column}": Estimate(values.mean(), values.sem() ** 2, len(values) - 1)}

    return analyse


def correlation(first: str, second: str) -> Analysis:
    """On Fisher's scale, where the correlation of two normal columns is itself about normal."""

    def analyse(table: pd.DataFrame) -> dict[str, Estimate]:
        fisher_z = np.arctanh(table[first].corr(table[second]))
        return {"Fisher's z": Estimate(fisher_z, 1 / (len(table) - 3), len(table) - 3)}

    return analyse


def linear(formula: str) -> Analysis:
    def analyse(table: pd.DataFrame) -> dict[str, Estimate]:
        fitted = smf.ols(formula, table).fit()
        return _by_term(fitted.params, fitted.bse, fitted.df_resid)

    return analyse


def logistic(formula: str) -> Analysis:
    def analyse(table: pd.DataFrame) -> dict[str, Estimate]:
        fitted = smf.logit(formula, table).fit(disp=False)
        return _by_term(fitted.params, fitted.bse, fitted.df_resid)

    return analyse


def poisson(formula: str, exposure: str) -> Analysis:
    def analyse(table: pd.DataFrame) -> dict[str, Estimate]:
        fitted = smf.glm(formula, table, family=sm.families.Poisson(), exposure=table[exposure]).fit()
        return _by_term(fitted.params, fitted.bse, fitted.df_resid)

    return analyse


def cox(formula: str, event: str) -> Analysis:
    """For times with no ties."""

    def analyse(table: pd.DataFrame) -> dict[str, Estimate]:
        model = smf.ols(formula, table.sort_values(formula.partition("~")[0].strip(), ascending=False))
        x = model.exog[:, 1:]
        is_event = table.loc[model.data.row_labels, event].to_numpy(bool)
        estimates = np.zeros(x.shape[1])
        for _ in range(12):
            risks = np.exp(x @ estimates)
            totals = risks.cumsum()[is_event, None]
            means = (risks[:, None] * x).cumsum(axis=0)[is_event] / totals
            squares = np.einsum("i,ij,ik->ijk", risks, x, x).cumsum(axis=0)[is_event] / totals[..., None]
            covariance = np.linalg.inv(squares.sum(axis=0) - means.T @ means)
            estimates += (covariance @ (x[is_event] - means).sum(axis=0)).clip(-1, 1)
        names = model.exog_names[1:]
        errors = np.sqrt(covariance.diagonal())
        return _by_term(pd.Series(estimates, names), pd.Series(errors, names), is_event.sum() - len(names))

    return analyse


def clustered(formula: str, group: str) -> Analysis:
    """Least squares, with standard errors that allow for any likeness of a group's rows."""

    def analyse(table: pd.DataFrame) -> dict[str, Estimate]:
        return _cluster_robust(smf.ols(formula, table), table[group])

    return analyse


def within_groups(formula: str, group: str) -> Analysis:
    """The fixed-effects estimator: least squares on deviations from each group's means, with clustered errors."""

    def analyse(table: pd.DataFrame) -> dict[str, Estimate]:
        model = smf.ols(formula, table)
        outcome = pd.Series(model.endog, table.index)
        terms = pd.DataFrame(model.exog, table.index, model.exog_names).drop(columns="Intercept")
        outcome = outcome - outcome.groupby(table[group]).transform("mean")
        terms = terms - terms.groupby(table[group]).transform("mean")
        return _cluster_robust(sm.OLS(outcome, terms), table[group])

    return analyse


def together(*analyses: Analysis) -> Analysis:
    def analyse(table: pd.DataFrame) -> dict[str, Estimate]:
        return {term: estimate for analysis in analyses for term, estimate in analysis(table).items()}

    return analyse


def _cluster_robust(model: sm.OLS, groups: pd.Series) -> dict[str, Estimate]:
    codes, labels = pd.factorize(groups)
    fitted = model.fit(cov_type="cluster", cov_kwds={"groups": codes})
    return _by_term(fitted.params, fitted.bse, len(labels) - 1)


def _by_term(values: pd.Series, standard_errors: pd.Series, degrees_of_freedom: float) -> dict[str, Estimate]:
    return {term: Estimate(values[term], standard_errors[term] ** 2, degrees_of_freedom) for term in values.index}
