"""Gather the written and the generated pages in build/pages, from which the site is built."""

import shutil
from pathlib import Path

from docs_site import notebooks, reference

ROOT = Path(__file__).parents[1]
PAGES = ROOT / "build" / "pages"

shutil.rmtree(PAGES, ignore_errors=True)
shutil.copytree(ROOT / "docs", PAGES)
for name, write in reference.WRITERS.items():
    with (PAGES / "reference" / name).open("a", encoding="utf-8") as page:
        page.writelines(f"\n{part}\n" for part in write())
for path in sorted(ROOT.glob("notebooks/*.ipynb")):
    notebooks.write_page(path, PAGES / "notebooks")
