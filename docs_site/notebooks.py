"""A notebook, freshly run, as a page with its pictures."""

import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from nbconvert import MarkdownExporter


def write_page(path: Path, folder: Path) -> None:
    """Run the notebook at ``path``, and write it into ``folder`` as Markdown."""
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as scratch:
        NotebookClient(notebook, resources={"metadata": {"path": scratch}}).execute()
    for cell in notebook.cells:
        if "outputs" in cell:  # Warnings name files on the computer that built the site.
            cell.outputs = [one for one in cell.outputs if one.get("name") != "stderr"]
    text, made = MarkdownExporter().from_notebook_node(notebook, {"unique_key": path.stem})
    text = text.replace(".ipynb)", ".md)").replace("](../docs/", "](../")
    folder.mkdir(exist_ok=True)
    for name, content in {f"{path.stem}.md": text.encode(), **made["outputs"]}.items():
        (folder / name).write_bytes(content)
