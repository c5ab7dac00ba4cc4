"""Build the site into _docs: with Quarto if it is installed, and else with smalldocs."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

from nbdev.serve import proc_nbs

ROOT = Path(__file__).resolve().parent.parent
SITE = ROOT / "_docs"


def drop_numbers(folder: Path) -> None:
    """Rename 01_graph.ipynb to graph.ipynb, and mend the links to it.

    The numbers order the notebooks in JupyterLab; a page's address should outlive them.
    """
    numbered = re.compile(r"\b\d\d_(?=[a-z]+\.ipynb)")
    for path in [*folder.rglob("*.ipynb"), folder / "_quarto.yml"]:
        # A name followed by a backtick is prose about the file, not a link.
        text = re.sub(
            numbered.pattern + r"(?![a-z]+\.ipynb`)", "", path.read_text("utf-8")
        )
        # The new name makes nbdev's output-file needless, and smalldocs warns about it.
        text = re.sub(r"output-file: \w+\.html\\n", "", text)
        path.unlink()
        path.with_name(numbered.sub("", path.name)).write_text(text, "utf-8")


def build() -> None:
    """Process the notebooks with nbdev, and render them."""
    # nbdev-docs is avoided: where Quarto is missing, it runs sudo to install it.
    for stale in ROOT / "_proc", SITE:
        shutil.rmtree(stale, ignore_errors=True)
    processed = proc_nbs(str(ROOT / "nbs"), n_workers=0)
    drop_numbers(processed)
    if shutil.which("quarto"):
        command = ["quarto", "render", processed, "--no-execute"]
    else:
        print(
            "Quarto is not installed, so smalldocs renders the site instead.",
            flush=True,
        )
        command = [Path(sys.executable).with_name("smalldocs"), "render", processed]
    subprocess.run(command, check=True)
    shutil.move(processed / SITE.name, SITE)
    print(f"The site is in {SITE.name}/; open {SITE.name}/index.html.")


if __name__ == "__main__":
    build()
