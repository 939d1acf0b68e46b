"""D1, the joint Wald test of Li, Raghunathan and Rubin (1991): are several pooled terms all zero?"""

import numpy as np
from pydantic import BaseModel, Field
from scipy import special

from gmdi.errors import BadInput
from gmdi.models.arrays import Floats

LEAST_SHARE = 1e-4  # of the variance that is due to the gaps. As in mice, it keeps the degrees of freedom finite.
SINGULAR = 1e-12  # an eigenvalue of the terms' correlations, below which it is rounding


class JointTest(BaseModel):
    """The joint Wald test D1, that several terms are all zero."""

    name: str = Field(description="The test's name, or the predictor's.", examples=["region"])
    f: float = Field(description="The statistic, which has an F distribution if they are.")
    df1: int = Field(description="How many terms.")
    df2: float = Field(description="The denominator's degrees of freedom. In a small sample they are Reiter's.")
    p_value: float = Field(description="The chance of so large an `f` if they are.")


@np.errstate(all="ignore")
def joint_test(name: str, estimates: Floats, within: Floats, df_complete: float | None) -> JointTest:
    """`estimates` are (tables, terms), and `within` is the mean of their covariances."""
    (m, k), scales = estimates.shape, np.sqrt(within.diagonal())
    correlations = within / scales / scales[:, None]
    if np.isfinite(correlations).all():
        variances, axes = np.linalg.eigh(correlations)
        whitened = estimates / scales @ axes / np.sqrt(variances)
        increase = (1 + 1 / m) * whitened.var(axis=0, ddof=1).mean()  # r, the mean relative increase in variance
        f = (whitened.mean(axis=0) ** 2).mean() / (1 + increase)
        df2 = _denominator_df(max(increase, LEAST_SHARE), k, m, df_complete)
        if variances[0] > SINGULAR and np.isfinite([f, df2, p_value := special.fdtrc(k, df2, f)]).all():
            return JointTest(name=name, f=f, df1=k, df2=df2, p_value=p_value)
    raise BadInput(
        f"Test {name!r} has no answer: the covariance of its terms is singular, or their numbers are too large. "
        "Test fewer of them."
    )


def _denominator_df(r: float, k: int, m: int, df_complete: float | None) -> float:
    t = k * (m - 1)
    large = 4 + (t - 4) * (1 + (1 - 2 / t) / r) ** 2 if t > 4 else t * (1 + 1 / k) * (1 + 1 / r) ** 2 / 2
    if df_complete is None:
        return large
    observed = (df_complete + 1) / (df_complete + 3) * df_complete
    if t > 4 and observed > 4 * (1 + (a := r * t / (t - 2))):
        # Reiter (2007), as in R's mitml
        c1, c2 = observed - 2 * (1 + a), observed - 4 * (1 + a)
        series = (
            c1 / ((1 + a) ** 2 * c2)
            + (8 * c1 / c2 + 4) / ((1 + a) * c2)
            + 4 / (c1 * c2)
            + (16 * c1 / c2 + 8) / (c2 * c2)
        )
        return 4 + 1 / (1 / c2 + a**2 * series / (t - 4))
    return 1 / (1 / large + (1 + r) / observed)  # where Reiter's has no meaning, by Barnard and Rubin's rule
