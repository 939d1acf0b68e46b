"""Every `sh`, `python` and `r` block of the docs runs, and prints what the `text` block right after it shows.

A page's blocks in one language run as one script. In what is shown, … stands for anything.
"""

import math
import os
import re
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

from tests.harness import rscript
from tests.harness.programs import installed

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
NEXT = "@next-example@"
LANGUAGES = {  # the interpreter, what a script starts with, and what ends each example
    "sh": (lambda: ["bash", "-euo", "pipefail"], "exec 2>&1", f"echo {NEXT}"),
    "python": (
        lambda: [sys.executable],
        "import warnings; warnings.showwarning = lambda text, kind, *_: print(f'{kind.__name__}: {text}')",
        f"print('{NEXT}')",
    ),
    "r": (lambda: [rscript()], "", f"cat('{NEXT}')"),
}
NOT_RUN = {"console", "text", "json", "csv", "http", "yaml", "toml", "ini", "nginx", "math", "mermaid", ""}
ADDRESS = re.compile(r"(http://)?(127\.0\.0\.1|localhost):8000")
BLOCK = re.compile(r"^( *)```(\S*).*\n((?:.*\n)*?)\1```$(?:\n\n```text\n((?:.*\n)*?)```$)?", re.MULTILINE)
NUMBER = r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?"


def blocks(page):
    """Each fenced block's language, its code, and the output that is shown for it."""
    return [(language, textwrap.dedent(code), shown) for _, language, code, shown in BLOCK.findall(page.read_text())]


def name(page):
    return str(page.relative_to(ROOT))


def printed_by(language, codes, url, folder):
    interpreter, start, end = LANGUAGES[language]
    script = "\n".join([start, *(f"{code}{end}" for code in codes)])
    assert "://" not in ADDRESS.sub("", script), "An example may call only the service at http://127.0.0.1:8000."
    if "jq " in script:
        installed("jq")
    shutil.copytree(ROOT / "examples", folder / "examples")
    (folder / "script").write_text(ADDRESS.sub(url, script))
    environment = {key: value for key, value in os.environ.items() if not key.startswith("GMDI_")} | {
        "GMDI_URL": url,
        "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]),
        "no_proxy": "*",
        "COLUMNS": "120",
        "OPENBLAS_NUM_THREADS": "1",  # its threads spin while other tests need the cores
    }
    run = subprocess.run(
        [*interpreter(), "script"], cwd=folder, env=environment, capture_output=True, text=True, timeout=300
    )
    assert run.returncode == 0, f"{run.stdout[-1500:]}\n{run.stderr[-3000:]}"
    return re.sub(r".*Warning: The chains disagree.*\n", "", run.stdout).split(NEXT)[:-1]  # which chance decides


def is_shown(printed, shown):
    """The words must be the same. Another processor samples otherwise, so most numbers need only be near."""
    parts = re.split(f"({NUMBER})", " ".join(shown.split()))
    words = [re.escape(own).replace("\\ ", " ?").replace("…", ".*?") for own in parts[::2]]
    if not (found := re.fullmatch(f"({NUMBER})".join(words), " ".join(printed.split()))):
        return False
    pairs = [(float(ours), float(theirs)) for ours, theirs in zip(found.groups(), parts[1::2], strict=True)]
    far = [abs(ours - theirs) for ours, theirs in pairs if not math.isclose(ours, theirs, rel_tol=0.2, abs_tol=0.03)]
    return not far or (len(far) <= len(pairs) / 4 and max(far) <= max(abs(theirs) for _, theirs in pairs) / 4)


SCRIPTS = [
    pytest.param(language, examples, id=f"{name(page)}-{language}")
    for page in PAGES
    for language in LANGUAGES
    if (examples := [(code, shown) for kind, code, shown in blocks(page) if kind == language])
]


@pytest.mark.parametrize(("language", "examples"), SCRIPTS)
def test_the_examples_print_what_is_shown(service, tmp_path, language, examples):
    codes, outputs = zip(*examples, strict=True)
    for code, shown, printed in zip(codes, outputs, printed_by(language, codes, service.url, tmp_path), strict=True):
        assert is_shown(printed, shown) and not re.search(r"\bnan\b", printed), f"{code}\nprints\n{printed}"


@pytest.mark.parametrize(
    ("printed", "expected"),
    [
        ("mean  41.3 of x", True),
        ("mean nan of x", False),
        ("mean 4.2 of x", False),
        ("sum 42 of x", False),
        ("", False),
    ],
)
def test_only_output_like_what_is_shown_passes(printed, expected):
    assert is_shown(printed, "mean 42.0 of …") == expected


def test_one_number_of_several_may_be_off_but_not_wildly():
    assert is_shown("100 200 300 9", "100 200 300 4") and not is_shown("100 200 -300 4", "100 200 300 4")


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_no_example_escapes_by_another_name_for_its_language(page):
    assert {language for language, *_ in blocks(page)} <= {*LANGUAGES, *NOT_RUN}


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_to_files_and_their_headings(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(), flags=re.DOTALL)
    for path, heading in re.findall(r"\]\(([^)#:\s]*)(?:#([^)]*))?\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        titles = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE) if heading else [""]
        assert heading in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles], path
