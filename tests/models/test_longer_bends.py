"""How far a column's curve is carried on past its values, for a gap that the rest of its row puts further out."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from gmdi.models.adaptive.encoding import Encoding
from gmdi.models.known import Known
from gmdi.models.scale import Scale
from gmdi.models.spec import Scaffold, Start
from gmdi.models.variables import Variable
from gmdi.selection.variables.scales import with_longer_bends

SPREAD, KNEE = 5.0, float(np.sinh(5.0))


@pytest.mark.parametrize(("sd", "knee"), [(0.01, np.sinh(SPREAD * (4 - 2 * 0.01))), (0.3, KNEE)], ids=["sure", "vague"])
def test_a_curve_goes_on_only_for_a_gap_whose_size_is_sure(sd, knee):
    plain = Variable("x", "continuous", scale=Scale())
    variables = [plain, replace(plain, name="y", scale=Scale("asinh", knee=KNEE, spread=SPREAD))]
    x = np.r_[4.0, np.full(4, -1.0)]
    observed = Encoding(variables).encode(Known(np.column_stack([x, np.r_[np.nan, np.full(4, -KNEE)]])))
    completed = np.column_stack([x, x])
    pilot = SimpleNamespace(
        start=Start(completed, np.zeros((5, 0), int), np.zeros((0, 2)), np.empty(0), []),
        errors=completed,
        scaffold=Scaffold(np.zeros(2), np.array([[1, 1], [1, 1 + sd**2]]), np.ones(2), np.zeros((2, 2))),
    )
    assert with_longer_bends(variables, observed, pilot)[1].scale.knee == pytest.approx(knee)
