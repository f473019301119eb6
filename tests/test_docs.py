"""Each page's examples run in order, in an empty folder after ``simulate --out data``.

``python`` blocks are executed in one namespace. In ``bash`` blocks, each command of this package
must succeed. A block whose first line is ``# name.yaml`` or ``# name.py`` is written to that file.
``sh`` blocks are for what needs a download, hardware or a cluster, and are not run.
"""

import itertools
import re
import shlex
import shutil
import textwrap
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md"))]
PAGES.append(ROOT / "docs" / "reference" / "lightning.md")
PROGRAM = ["python", "-m", "spdnet_lightning"]
BLOCK = re.compile(r"^( *)```(\w*)\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


def commands(script):
    """The arguments of each command of this package, and the file that takes its output."""
    for line in script.replace("\\\n", " ").splitlines():
        words = shlex.split(line, comments=True)
        if words[:3] == PROGRAM:
            arguments = list(itertools.takewhile(lambda word: word not in ("|", ">"), words[3:]))
            yield arguments, words[words.index(">") + 1] if ">" in words else None


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", BLOCK.sub("", page.read_text("utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def cache_subject_7(public_data, folder, monkeypatch):
    """MOABB also opens the runs of other tasks, and drops them. Subject 1's stand in for those."""
    cache = shutil.copytree(public_data / "mne_data", folder / "mne")
    (first,) = cache.rglob("S001")
    seventh = shutil.copytree(public_data / "eegmmidb" / "S007", first.with_name("S007"))
    for file in first.iterdir():
        if not (stand_in := seventh / file.name.replace("S001", "S007")).exists():
            file.rename(stand_in)
    monkeypatch.setenv("MNE_DATA", str(cache))
    monkeypatch.setenv("_MNE_FAKE_HOME_DIR", str(folder))


@each_page
def test_examples_run(page, cli, tmp_path, monkeypatch, request):
    if page.stem == "tutorial":
        cache_subject_7(request.getfixturevalue("public_data"), tmp_path, monkeypatch)
    monkeypatch.syspath_prepend(tmp_path)
    assert cli("simulate", "--out", "data").returncode == 0
    text, namespace = page.read_text("utf-8"), {"__name__": "__main__"}
    for block in BLOCK.finditer(text):
        language, source = block[2], textwrap.dedent(block[3])
        if named := re.match(r"# ([\w.-]+\.(yaml|py))\n", source):
            Path(named[1]).write_text(source, "utf-8")
        elif language == "python":
            # Blank lines make a traceback point at the page's own line.
            padding = "\n" * text.count("\n", 0, block.start(3))
            exec(compile(padding + source, page, "exec"), namespace)
        elif language == "bash":
            for arguments, output in commands(source):
                result = cli(*arguments)
                assert result.returncode == 0, f"{shlex.join(arguments)}\n{result.stderr}"
                if output:
                    Path(output).write_text(result.stdout, "utf-8")


@each_page
def test_links_lead_somewhere(page):
    prose = re.sub(r"`[^`\n]*`", "", BLOCK.sub("", page.read_text("utf-8")))
    broken = []
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", prose):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert not broken


def test_the_check_of_the_built_site_tells_a_garbled_example_from_a_sound_one():
    from docs_site.check import faults_in_reference

    sound = '<h3 id="fit">fit</h3><pre><code>&gt;&gt;&gt; fit()</code></pre>'
    garbled = '<h3 id="load">load</h3><blockquote>\n<blockquote>\n<blockquote>load()'
    assert list(faults_in_reference(sound)) == []
    assert ["load" in fault for fault in faults_in_reference(sound + garbled)] == [True]
    assert list(faults_in_reference("<p>Nothing</p>"))
