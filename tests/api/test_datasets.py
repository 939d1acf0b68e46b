import io

import numpy as np
import pandas as pd
import psutil
import pytest

from tests.api.clients import AIRQUALITY, SMALL, bearer, detail, frame


def test_the_record_shows_what_was_understood(service):
    response = service.http.post("/v1/datasets", content=AIRQUALITY, params={"name": "air"})
    record, expected = response.json(), pd.read_csv(io.BytesIO(AIRQUALITY))
    assert response.status_code == 201 and service.http.get(response.headers["location"]).json() == record
    assert (record["name"], record["rows"], record["dialect"]["delimiter"]) == ("air", 153, ",")
    assert {column["name"]: column["missing"] for column in record["columns"]} == expected.isna().sum().to_dict()
    ozone = {"name": "Ozone", "type": "integer", "missing": 37, "min": 1, "max": 168, "levels": None}
    assert record["columns"][0] == ozone | {"censored": 0, "strays": 0}
    assert {"columns": ["Ozone"], "rows": 35} in record["gap_patterns"]


@pytest.mark.parametrize(
    "sending",
    [
        {"content": SMALL, "headers": {"Content-Type": "application/x-www-form-urlencoded"}},
        {"content": SMALL, "headers": {"Content-Type": "application/json"}},
        {"content": SMALL, "headers": {"Content-Type": "multipart/form-data"}},
        {"files": {"file": ("wrong.xlsx", SMALL, "application/pdf")}},
        {"files": {"file": (None, SMALL)}},
    ],
)
def test_a_table_is_the_same_however_it_is_sent(service, sending):
    record = service.http.post("/v1/datasets", **sending).json()
    assert service.http.get(f"/v1/datasets/{record['id']}/rows").content == SMALL


def test_reading_options_come_from_the_query(service):
    record = service.upload("a|b\n1,5|-999\n2,5|-1\n3,5|7\n", delimiter="|", decimal=",", na=["-999", "-1"])
    rows = service.http.get(f"/v1/datasets/{record['id']}/rows", params={"format": "json"}).json()
    assert rows == [{"a": 1.5, "b": None}, {"a": 2.5, "b": None}, {"a": 3.5, "b": 7}]


def test_a_form_without_exactly_the_file_is_refused(service):
    for files in [{"table": SMALL}, [("file", SMALL), ("file", SMALL)], {"file": SMALL, "delimiter": (None, ";")}]:
        assert "'file'" in detail(service.http.post("/v1/datasets", files=files), 422)


def test_a_form_that_is_cut_short_is_not_taken_for_the_whole_table(service):
    whole = service.http.build_request("POST", "/v1/datasets", files={"file": SMALL})
    headers = {"Content-Type": whole.headers["content-type"]}
    for body in (whole.read()[:-80], b"no boundary in here"):
        assert "malformed" in detail(service.http.post("/v1/datasets", content=body, headers=headers), 400)


def test_a_large_table_is_spooled_and_read_back_by_windows_across_its_chunks(service):
    table = pd.DataFrame(np.arange(600_000).reshape(-1, 10), columns=list("abcdefghij"))
    record = service.http.post("/v1/datasets", files={"file": ("big.csv", table.to_csv(index=False))}).json()
    rows = f"/v1/datasets/{record['id']}/rows"
    whole = service.http.get(rows)
    assert whole.headers["transfer-encoding"] == "chunked" and frame(whole).equals(table)
    for offset, limit in [(0, 3), (24_998, 5), (59_999, 10)]:
        window = frame(service.http.get(rows, params={"offset": offset, "limit": limit}))
        assert window.equals(table[offset : offset + limit].reset_index(drop=True))
    assert service.http.get(rows, params={"offset": 10**30}).text == "a,b,c,d,e,f,g,h,i,j\n"
    assert not [file for file in psutil.Process(service.process.pid).open_files() if "deleted" in file.path]


def test_pages_give_every_dataset_once_and_the_newest_first(guarded):
    own = bearer("bare-secret")
    made = [guarded.http.post("/v1/datasets", content=SMALL, headers=own).json()["id"] for _ in range(3)]
    first = guarded.http.get("/v1/datasets", params={"limit": 2}, headers=own).json()
    last = guarded.http.get("/v1/datasets", params={"limit": 2, "cursor": first["next_cursor"]}, headers=own).json()
    assert [item["id"] for item in first["items"] + last["items"]] == made[::-1] and last["next_cursor"] is None
    assert "cursor" in detail(guarded.http.get("/v1/datasets", params={"cursor": "x"}), 422)


def test_a_dataset_with_fits_is_deleted_only_by_cascade(service):
    fit = service.fit(SMALL)
    dataset, imputed = f"/v1/datasets/{fit['dataset_id']}", f"/v1/fits/{fit['id']}/imputed"
    assert "cascade" in detail(service.http.delete(dataset), 409)
    assert service.http.get(imputed).status_code == 200
    assert service.http.delete(dataset, params={"cascade": True}).status_code == 204
    assert [service.http.get(path).status_code for path in (dataset, imputed)] == [404, 404]


def test_an_idempotency_key_is_refused_for_the_same_file_read_another_way(service):
    def send(order, key="day or month"):
        headers = {"Idempotency-Key": key}
        return service.http.post(f"/v1/datasets?date_order={order}", content="day\n01/02/2020\n", headers=headers)

    assert send("dmy").json()["id"] == send("dmy").json()["id"]
    assert "Idempotency-Key" in detail(send("mdy"), 422)
    assert "idempotency-key" in detail(send("dmy", key=""), 422)
