"""The manual is true: its examples run, its links lead somewhere, and its reference leaves nothing out.

Each page runs from top to bottom in an empty folder that holds an invented air.txt. That covers its `python` blocks,
and the lines of its `sh` blocks that start with `petscbte `. A block with title="name" after its language is first
written to that file, and one with the word no-run there is skipped.
"""

import doctest
import importlib
import inspect
import os
import re
import shlex
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest
from gas.samples import AIR, write

import petscbte as bte
from petscbte import limits
from petscbte.cli.main import main
from petscbte.cli.options import OPTIONS, flag
from petscbte.results.quantities import QUANTITIES

ROOT = Path(__file__).resolve().parents[1]
PAGES = ["README.md", *sorted(f"docs/{page.name}" for page in ROOT.glob("docs/*.md"))]
MODULES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for path in sorted(ROOT.glob("petscbte/**/*.py"))
    if ">>> " in path.read_text(encoding="utf-8")
]
FENCE = re.compile(r"^ *```([^\n`]*)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)
OWN_PROCESS = re.compile(r" -[a-z]\w|[|>$;&]")  # PETSc takes options only as it starts, and pipes need a shell


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def run_command(line):
    if OWN_PROCESS.search(line):
        command = f"{shlex.quote(sys.executable)} -m {line}"
        status = subprocess.run(command, shell=True, env=os.environ, timeout=300).returncode
    else:
        try:
            status = main(shlex.split(line, comments=True)[1:])
        except SystemExit as stop:  # after --help
            status = stop.code
    assert status == 0, line


def run_page(page, text):
    names = {"__name__": "__main__"}
    for fence in FENCE.finditer(text):
        info, code = fence[1].split() or [""], textwrap.dedent(fence[2])
        if "no-run" in info:
            continue
        if title := re.search(r'title="([^"]+)"', fence[1]):
            write(code, title[1])
        if info[0] == "python":
            above = "\n" * text.count("\n", 0, fence.start(2))  # so that a traceback gives the page's line
            exec(compile(above + code, str(ROOT / page), "exec"), names)
        elif info[0] == "sh":
            for line in code.replace("\\\n", " ").splitlines():
                if line.startswith("petscbte "):
                    run_command(line)


@pytest.fixture
def _beside_air(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(AIR, "air.txt")


@pytest.mark.filterwarnings("ignore::petscbte.PhysicsWarning")
@pytest.mark.usefixtures("_beside_air")
@pytest.mark.parametrize("page", PAGES)
def test_examples_run(page):
    run_page(page, text_of(page))


@pytest.mark.usefixtures("_beside_air")
@pytest.mark.parametrize("block", ["sh\npetscbte steady \\\n --gas Xe", "sh\npetscbte none > log", "python\nassert 0"])
def test_broken_example_is_noticed_unless_it_is_marked(block):
    with pytest.raises(AssertionError):
        run_page("page.md", f"Text\n\n```{block}\n```\n")
    run_page("page.md", "```" + block.replace("\n", " no-run\n", 1) + "\n```\n")


@pytest.mark.usefixtures("_beside_air")
@pytest.mark.parametrize("module", MODULES)
def test_doctests(module):
    outcome = doctest.testmod(importlib.import_module(module), extraglobs={"Gas": bte.Gas})
    assert outcome.attempted and not outcome.failed


def anchors(path):
    headings = re.findall(r"(?m)^#+ (.+)$", FENCE.sub("", text_of(path)))
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES)
def test_links_resolve(page):
    prose = re.sub(r"`[^`\n]*`", "", FENCE.sub("", text_of(page)))
    for link in re.findall(r'(?:\]\(|src=")(?![a-z]+:)([^)"\s]+)', prose):
        name, _, anchor = link.partition("#")
        target = (ROOT / page).parent / name if name else ROOT / page
        assert target.exists(), link
        assert not anchor or target.suffix != ".md" or anchor in anchors(target), link


def test_reference_has_every_public_name():
    words = set(re.findall(r"[-\w]+", " ".join(re.findall(r"`([^`\n]+)`", text_of("docs/reference.md")))))
    methods = [name for owner in (bte.Gas, bte.Points, bte.Result) for name in vars(owner) if name[0] != "_"]
    assert [name for name in (*bte.__all__, *QUANTITIES, *methods) if name not in words] == []
    assert [name for name in OPTIONS if not {name, flag(name)} & words] == []


def public_members(owner):
    """The methods and properties that a class has from this package."""
    own = [vars(base) for base in owner.__mro__ if base.__module__.startswith("petscbte")]
    members = {name: getattr(owner, name) for names in own for name in names if not name.startswith("_")}
    return {name: one for name, one in members.items() if inspect.isroutine(one) or inspect.isdatadescriptor(one)}


@pytest.mark.parametrize("name", bte.__all__)
def test_public_name_has_docstrings_and_an_example(name):
    public = getattr(bte, name)
    assert ">>> " in (public.__doc__ or "")
    if inspect.isclass(public):
        assert [member for member, one in public_members(public).items() if not inspect.getdoc(one)] == []


@pytest.mark.parametrize("call", [bte.steady, bte.transient, bte.periodic, bte.spectrum, bte.dsmc, bte.Points])
def test_solver_explains_each_argument(call):
    explained = re.findall(r"(?m)^    \**(\w+): ", inspect.getdoc(call))
    assert [name for name in inspect.signature(call).parameters if name not in explained] == []


def test_api_page_has_every_public_name():
    listed = re.findall(r"(?m)^::: petscbte\.(\w+)$", text_of("docs/api.md"))
    assert sorted(listed) == sorted(bte.__all__)


def test_tutorial_shows_what_its_first_command_prints(capsys):
    """The last two columns, terms and error, may differ between processors."""
    command, shown = (fence[2] for fence in list(FENCE.finditer(text_of("docs/tutorial.md")))[:2])
    run_command(command.partition(" --plot")[0])
    for line, expected in zip(capsys.readouterr().out.splitlines(), shown.splitlines(), strict=True):
        for cell, expected_cell in zip(line.split()[:7], expected.split()[:7], strict=True):
            assert cell == expected_cell or float(cell) == pytest.approx(float(expected_cell), rel=2e-3, abs=0)


def test_citation_has_the_version_of_the_package():
    assert f"\nversion: {bte.__version__}\n" in text_of("CITATION.cff")


def test_limits_are_those_of_the_code():
    table = text_of("docs/input.md").partition("## Limits")[2]
    stated = {int(number.replace(",", "")) for number in re.findall(r"\| ([\d,]+)\b", table)}
    sizes = {name: size for name, size in vars(limits).items() if name.isupper()}
    sizes["FILE_BYTES"] //= 2**20
    assert [name for name, size in sizes.items() if size not in stated] == []
