"""/cells with `typed`, and the layouts of /imputations for SPSS and Stata."""

import io
from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl
import pyreadstat
import pytest


def visits(spelling):
    rng, lines = np.random.default_rng(0), ["day,size,kind"]
    for row, size in enumerate(rng.normal(50, 10, 80).round(1)):
        day = datetime(2024, 1, 1) + timedelta(days=round(3 * size + rng.normal()))
        cells = [day.strftime(spelling), str(size), "large" if size > 50 else "small"]
        cells = ["" if row == j else cell for j, cell in enumerate(cells)]
        lines.append(",".join(cells if row != 5 else [cells[0], "closed", cells[2]]))
    return "\n".join(lines)


@pytest.fixture(scope="module")
def fit(service):
    return f"/v1/fits/{service.fit(visits('%d/%m/%Y'), discover=False)['id']}"


def parquet(service, path, **params):
    return pl.read_parquet(service.http.get(path, params=params | {"format": "parquet"}).raise_for_status().content)


def test_typed_cells_are_the_plain_ones_in_columns_of_their_own_types(service, fit):
    plain, typed = (parquet(service, f"{fit}/cells", typed=typed).rows(named=True) for typed in (False, True))
    assert [cell["column"] for cell in typed] == ["day", "size", "kind"]  # a stray word is not a filled cell
    day, size, kind = typed
    assert (day["date"].strftime("%d/%m/%Y"), day["value"], day["lower"]) == (plain[0]["value"], None, None)
    upper = day["date_predictive_upper"].replace(tzinfo=UTC).timestamp()
    assert upper == pytest.approx(plain[0]["predictive_upper"], abs=43_200)
    assert (size["value"], size["upper"], size["label"]) == (
        pytest.approx(float(plain[1]["value"])),
        plain[1]["upper"],
        None,
    )
    assert (kind["label"], kind["probability"], kind["value"]) == (plain[2]["value"], plain[2]["probability"], None)


def test_typed_dates_have_a_zone_if_the_tables_do(service):
    fit = f"/v1/fits/{service.fit(visits('%Y-%m-%dT%H:%M+02:00'), discover=False)['id']}"
    plain, typed = (parquet(service, f"{fit}/cells", typed=typed) for typed in (False, True))
    assert typed["date"][0] == datetime.fromisoformat(plain["value"][0])


@pytest.mark.parametrize("format", ["csv", "json", "xlsx", "sav", "dta"])
@pytest.mark.parametrize("offset", [0, 50])
def test_typed_cells_come_in_every_format_even_if_there_are_none(service, fit, format, offset):
    answer = service.http.get(f"{fit}/cells", params={"typed": True, "format": format, "offset": offset})
    assert answer.status_code == 200 and answer.content


@pytest.mark.parametrize(("format", "leading"), [("sav", ["Imputation_", "Row_"]), ("dta", ["_mj", "_mi"])])
def test_imputations_for_spss_and_stata_follow_the_incomplete_table(service, air, format, leading):
    content = service.http.get(f"{air}/imputations", params={"m": 2, "format": format}).content
    stacked, _ = getattr(pyreadstat, f"read_{format}")(io.BytesIO(content))
    assert list(stacked)[:2] == leading and list(stacked[leading[1]]) == 3 * list(range(1, 154))
    assert stacked["Ozone"].isna().groupby(stacked[leading[0]]).sum().to_dict() == {0: 37, 1: 0, 2: 0}
