import pytest

from tests.api.clients import detail


@pytest.mark.parametrize(
    ("method", "path", "body", "status", "named"),
    [
        ("GET", "/v2/fits", None, 404, "/v2/fits"),
        ("GET", "/web/absent.js", None, 404, "absent.js"),
        ("PUT", "/v1/fits", None, 405, "PUT"),
        ("GET", "/v1/fits/nope", None, 404, "nope"),
        ("GET", "/v1/fits/nope/imputed", None, 404, "nope"),
        ("GET", "/v1/fits/nope?wait=61", None, 422, "wait"),
        ("GET", "/v1/fits/nope?wait=nan", None, 422, "wait"),
        ("GET", "/v1/fits?limt=1", None, 422, "limt"),
        ("GET", "/v1/fits?limit=1&limit=2", None, 422, "'limit' has several values"),
        ("POST", "/v1/datasets?delimiter=,&delimiter=|", b"a\n1\n", 422, "'delimiter' has several values"),
        ("POST", "/v1/impute?format=zip", b"a\n1\n", 422, "'format'"),
        ("POST", "/v1/fits", b'{"knots": "x"}', 422, "'knots': Input should be 'cv', or a valid integer, or a"),
        ("POST", "/v1/fits", b'{"method": "mice"}', 422, "'method': Input should be 'auto'"),
        ("POST", "/v1/fits", b"", 422, "body is required"),
        ("POST", "/v1/fits", b"{}", 422, "dataset_id"),
        ("POST", "/v1/fits", b"[]", 422, "body"),
        ("POST", "/v1/fits", b'{"dataset_id": "nope"}', 404, "nope"),
        ("POST", "/v1/fits", b'{"dataset_id": ', 400, "line 1"),
        ("POST", "/v1/fits", b'{"seed": NaN}', 400, "not JSON"),
        ("POST", "/v1/fits", b'{"dataset_id": "\\ud800"}', 400, "not JSON"),
        ("POST", "/v1/fits", b"\xff\xfe", 400, "not JSON"),
        ("POST", "/v1/datasets", b"", 422, "empty"),
        ("POST", "/v1/datasets", b"a,b\n", 422, "row"),
        ("POST", "/v1/datasets?encoding=klingon", b"a\n1\n", 422, "encoding"),
    ],
)
def test_every_error_is_a_problem_that_names_its_cause(service, method, path, body, status, named):
    assert named in detail(service.http.request(method, path, content=body), status)


def test_json_is_read_whatever_it_is_labelled(service, air):
    headers = {"Content-Type": "application/x-www-form-urlencoded"}
    assert service.http.post(f"{air}/expectation", content='{"targets": ["Ozone"]}', headers=headers).status_code == 200


def test_a_wrong_method_is_told_all_the_right_ones(service):
    assert set(service.http.put("/v1/fits/any").headers["allow"].split(", ")) == {"GET", "HEAD", "DELETE"}


def test_a_body_with_many_faults_gets_a_short_answer(service):
    body = {"dataset_id": "x"} | {f"field{i}" * 50: 1 for i in range(100)}
    assert len(detail(service.http.post("/v1/fits", json=body), 422)) < 1000
