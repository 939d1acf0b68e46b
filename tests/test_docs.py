"""Every `sh`, `python` and `r` block of the README and the docs runs, top to bottom for each page and language."""

import os
import re
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

from tests.harness import rscript

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
INTERPRETERS = {
    "sh": lambda: ["bash", "-euo", "pipefail"],
    "python": lambda: [sys.executable],
    "r": lambda: [rscript()],
}
NOT_RUN = {"console", "text", "json", "csv", "http", "yaml", "toml", "ini", "nginx", "math", "mermaid", ""}
ADDRESS = re.compile(r"(http://)?(127\.0\.0\.1|localhost):8000")


def blocks(page):
    """Each fenced block's language and code."""
    found = re.findall(r"^( *)```(\S*).*\n((?:.*\n)*?)\1```$", page.read_text(), re.MULTILINE)
    return [(language, textwrap.dedent(code)) for _, language, code in found]


def name(page):
    return str(page.relative_to(ROOT))


SCRIPTS = [
    pytest.param(language, "\n".join(parts), id=f"{name(page)}-{language}")
    for page in PAGES
    for language in INTERPRETERS
    if (parts := [code for kind, code in blocks(page) if kind == language])
]


@pytest.mark.parametrize(("language", "code"), SCRIPTS)
def test_the_examples_run(service, tmp_path, language, code):
    assert "://" not in ADDRESS.sub("", code), "An example may call only the service at http://127.0.0.1:8000."
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    if not re.search(r"curl.* (-f|--fail)", code):  # a page that uses the flag may leave it off to show a refusal
        (tmp_path / ".curlrc").write_text("fail\nshow-error\n")
    (tmp_path / "script").write_text(ADDRESS.sub(service.url, code))
    environment = {key: value for key, value in os.environ.items() if not key.startswith("GMDI_")} | {
        "GMDI_URL": service.url,
        "CURL_HOME": str(tmp_path),
        "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]),
        "no_proxy": "*",
    }
    command = [*INTERPRETERS[language](), "script"]
    run = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, errors="replace", timeout=300)
    assert run.returncode == 0, f"{run.stdout[-1500:]}\n{run.stderr[-3000:]}"


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_no_example_escapes_by_another_name_for_its_language(page):
    assert {language for language, _ in blocks(page)} <= {*INTERPRETERS, *NOT_RUN}


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_to_files(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(), flags=re.DOTALL)
    targets = re.findall(r"\]\(([^)#:\s]+)(?:#[^)]*)?\)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []
