"""Arrow tables go in and come back, in this process and through the service."""

import datetime
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest

import gmdi

QUICK = {"seed": 1, "chains": 2, "discover": False}
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(params=["library", "client"])
def fit_of(request):
    if request.param == "library":
        yield gmdi.fit
    else:
        with gmdi.Client(request.getfixturevalue("service").url) as client:
            yield client.fit


def every_type():
    """Each column follows from x. Gives the whole table, and one with two gaps in each column but the last."""
    x = np.tile(np.arange(20), 5)
    days = [datetime.datetime(2024, 3, 1) + datetime.timedelta(int(day)) for day in x]
    whole = pa.table(
        {
            "float32": pa.array(x / 7, pa.float32()),
            "uint8": pa.array(x, pa.uint8()),
            "boolean": pa.array(x >= 10),
            "decimal": pa.array([Decimal(f"{value}.25") for value in x]),
            "string": pa.array(np.array(["é", "NA"])[x // 10]),
            "dictionary": pa.array(np.array(["b", "a"])[x // 10]).dictionary_encode(),
            "ordered": pa.DictionaryArray.from_arrays(
                pa.array(x // 7, pa.int8()), ["low", "mid", "high"], ordered=True
            ),
            "date": pa.array([day.date() for day in days]),
            "timestamp": pa.array(days, pa.timestamp("s", "+02:00")),
            "list": pa.array([[value] for value in range(100)]),
        },
        metadata={"origin": "test"},
    )
    gappy = whole
    for j, gap in enumerate([2, 3, 4, 15, 16, 17, 23, 24, 25]):
        rows = pa.array(np.arange(100), mask=np.isin(np.arange(100), [gap, gap + 60]))
        gappy = gappy.set_column(j, whole.field(j), whole.column(j).take(rows))
    return whole, pa.concat_tables([gappy[:30], gappy[30:]])


def test_a_table_comes_back_with_its_schema_and_observed_cells(fit_of):
    whole, table = every_type()
    filled = fit_of(table, **QUICK).imputed()
    assert filled.schema.equals(table.schema, check_metadata=True)
    assert filled["ordered"].chunk(0).dictionary.to_pylist() == ["low", "mid", "high"]
    for name in table.column_names:
        for value, sent, truth in zip(*(own[name].to_pylist() for own in (filled, table, whole)), strict=True):
            if sent is not None or isinstance(truth, bool | str):
                assert value == truth, name
            else:
                assert abs(value - truth) <= (datetime.timedelta(2) if isinstance(truth, datetime.date) else 2), name


def test_every_answer_that_is_a_table_is_in_arrow(fit_of):
    table = every_type()[1].select(["float32", "uint8", "string"])
    fit = fit_of(table, columns={"uint8": {"type": "continuous"}}, **QUICK)
    answers = [fit.imputations(2)[1], fit.cells(), fit.sample(3), fit.pool("float32", m=2), fit.impute(table[:5])]
    assert {type(answer) for answer in answers} == {pa.Table}
    assert answers[0]["uint8"].type == pa.float64() and answers[0]["uint8"].null_count == 0


def test_new_rows_may_have_a_column_of_nulls_or_lack_the_fitted_levels():
    fit = gmdi.fit(every_type()[1].select(["uint8", "float32", "dictionary"]), **QUICK)
    rows = pa.table({"uint8": [1, 18], "float32": pa.nulls(2), "dictionary": pa.array(["b", None]).dictionary_encode()})
    filled = fit.impute(rows)
    assert filled["float32"].to_pylist() == pytest.approx([1 / 7, 18 / 7], abs=0.2)
    assert filled["dictionary"].to_pylist() == ["b", "a"] and filled["dictionary"].type == rows["dictionary"].type


def test_columns_of_one_name_are_refused():
    with pytest.raises(ValueError, match="2 columns named 'x'"):
        gmdi.fit(pa.table([[1, 2], [3, 4]], names=["x", "x"]))
