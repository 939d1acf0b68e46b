import re

from tests.api.clients import PENGUINS


def test_the_page_and_its_files_come_under_a_strict_policy(service):
    page = service.http.get("/")
    files = re.findall(r'(?:src|href)="\.?/?(web/[^"]+)"', page.text)
    assert page.headers["content-type"].startswith("text/html") and files
    for response in [page, *(service.http.get(f"/{file}") for file in files)]:
        policy = response.headers["content-security-policy"]
        assert response.status_code == 200 and response.headers["x-content-type-options"] == "nosniff"
        assert policy.startswith("default-src 'self';") and "unsafe" not in policy


def test_the_pages_example_is_the_repositorys(service):
    assert service.http.get("/web/penguins.csv").content == PENGUINS


def test_nothing_outside_the_pages_folder_is_served(service):
    for path in ("%2e%2e/__init__.py", "%2e%2e%2f__init__.py", "%00", "x" * 5000):
        assert service.http.get(f"/web/{path}").status_code == 404


def test_the_docs_load_nothing_from_elsewhere(service):
    page = service.http.get("/docs").text
    assert "://" not in page
    assert {service.http.get(file).status_code for file in re.findall(r'(?:src|href)="([^"]+)"', page)} == {200}


def test_every_operation_and_parameter_is_described(service):
    paths = service.http.get("/openapi.json").json()["paths"]
    for operation in (operation for methods in paths.values() for operation in methods.values()):
        assert operation["description"]
        assert all(parameter["description"] for parameter in operation.get("parameters", [])), operation["operationId"]
