import io
import json

import httpx
import pandas as pd
import polars as pl
import pytest

from gmdi.app.api.downloads import accepted_format, disposition, warnings_header
from gmdi.errors import Notice
from tests.api.clients import SMALL, frame

XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"


@pytest.mark.parametrize(
    ("format", "media_type", "read"),
    [
        ("json", "application/json", pl.read_json),
        ("parquet", "application/vnd.apache.parquet", pl.read_parquet),
        ("xlsx", XLSX, pl.read_excel),
    ],
)
def test_every_format_holds_the_same_table_whether_asked_for_by_name_or_by_accept(
    service, air, format, media_type, read
):
    expected = frame(service.http.get(f"{air}/imputed")).to_dict("list")
    for asking in (
        {"params": {"format": format}, "headers": {"Accept": "text/csv"}},
        {"headers": {"Accept": media_type}},
    ):
        response = service.http.get(f"{air}/imputed", **asking)
        assert response.headers["content-type"] == media_type
        assert read(io.BytesIO(response.content)).to_dict(as_series=False) == expected


@pytest.mark.parametrize(
    ("accept", "format"),
    [
        ("", "csv"),
        ("text/html,application/xml;q=0.9,*/*;q=0.8", "csv"),
        ("text/csv;q=0.5, Application/JSON", "json"),
        ("application/json, text/csv", "json"),
        ("application/json;q=0", "csv"),
    ],
)
def test_accept_is_weighed_by_quality(accept, format):
    assert accepted_format(accept) == format


@pytest.mark.parametrize("format", ["csv", "parquet"])
def test_a_long_answer_starts_before_it_is_whole_and_is_not_passed_off_as_whole(service, format):
    dataset = service.upload(SMALL + 2000 * SMALL.partition(b"\n")[2])
    fit = service.ended(service.submit(dataset, subsample=30))
    with service.http.stream(
        "GET", f"/v1/fits/{fit['id']}/imputations", params={"m": 1000, "format": format}
    ) as response:
        assert response.status_code == 200
        service.http.delete(f"/v1/datasets/{dataset['id']}", params={"cascade": True})
        with pytest.raises(httpx.RemoteProtocolError):
            response.read()


def test_csv_is_exact_unless_it_is_asked_to_be_safe_for_a_spreadsheet(service):
    dataset = service.upload("note,n\n=1+1,-2\n")
    rows = f"/v1/datasets/{dataset['id']}/rows"
    exact, safe = (frame(service.http.get(rows, params={"spreadsheet_safe": safe})) for safe in (False, True))
    assert exact.equals(pd.DataFrame({"note": ["=1+1"], "n": [-2]}))
    assert safe.equals(pd.DataFrame({"note": ["'=1+1"], "n": [-2]}))


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        (None, 'filename="rows.csv"'),
        ("air.csv.gz", 'filename="air-rows.csv"'),
        ('../..\\a "b";\r\nc: d.exe', 'filename="a_b_c_d-rows.csv"'),
        ("é\u202e.xlsx", "filename=\"_-rows.csv\"; filename*=UTF-8''%C3%A9-rows.csv"),
    ],
)
def test_a_file_name_keeps_only_letters_and_digits(name, expected):
    assert disposition(name, "rows", "csv") == f"inline; {expected}"


def test_a_name_comes_back_as_text_and_never_as_a_header(service):
    dataset = service.upload("a\n1\n2\n", name="x\r\nSet-Cookie: y")
    response = service.http.get(f"/v1/datasets/{dataset['id']}/rows")
    assert dataset["name"] == "x\r\nSet-Cookie: y" and "set-cookie" not in response.headers
    assert response.headers["content-disposition"] == 'inline; filename="x_Set-Cookie_y-rows.csv"'


def test_warnings_that_do_not_fit_in_a_header_are_counted():
    header = warnings_header([Notice(code="c", column="é\n", message="m" * 200)] * 100)
    *shown, last = json.loads(header)
    assert header.isascii() and header.isprintable() and len(header) < 3200
    assert last["message"].startswith(f"{100 - len(shown)} more")
