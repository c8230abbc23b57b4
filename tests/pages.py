"""Runs the code in the manual. ``python -m tests.pages`` writes its output and pictures back into the pages."""

import contextlib
import io
import re
import shutil
import tempfile
from pathlib import Path

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"```python\n(?P<code>.*?)```(?:\n\n```text\n(?P<shown>.*?)```)?", re.DOTALL)


def run(page):
    """Each block of a page with what it prints. Blocks share their variables."""
    scope = {}
    for block in BLOCK.finditer(page.read_text(encoding="utf-8")):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(block["code"], page.name, "exec"), scope)
        yield block, printed.getvalue()


if __name__ == "__main__":
    for page in PAGES:
        text = page.read_text(encoding="utf-8")
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            for block, printed in reversed(list(run(page))):
                if block["shown"] is not None:
                    text = text[: block.start("shown")] + printed + text[block.end("shown") :]
            for picture in Path().glob("*.png"):
                shutil.copy(picture, ROOT / "docs" / "images")
        page.write_text(text, encoding="utf-8")
