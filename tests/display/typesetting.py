"""pdflatex, as a user would run it on an article of the default width."""

import shutil
import subprocess

import pytest


def typeset(body, folder, packages=""):
    """Fail if ``body`` does not compile, or sticks out of the page."""
    if not shutil.which("pdflatex"):
        pytest.skip("pdflatex is not installed, so the LaTeX was not compiled")
    document = rf"\documentclass{{article}}{packages}\begin{{document}}" + f"\n{body}" + r"\end{document}"
    (folder / "paper.tex").write_text(document, encoding="ascii")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper"]
    run = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    assert run.returncode == 0, run.stdout[-2000:]
    log = (folder / "paper.log").read_text(errors="replace").splitlines()
    assert not [
        line for line in log if line.startswith(("Overfull", "Missing char")) or "Float too large" in line
    ]
