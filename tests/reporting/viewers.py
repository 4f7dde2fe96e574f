"""pdflatex and Chromium, as the readers of what bolza writes."""

import json
import os
import re
import shutil
import subprocess

import pytest

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
needs_chromium = pytest.mark.skipif(not CHROMIUM, reason="needs Chromium")
needs_latex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")


def assert_laid_out(report, width, folder):
    """The page allows no script, so an outer page measures it. Only on a phone may a table scroll."""
    probe = folder / "probe.html"
    probe.write_text(
        f"""<iframe src="{report.as_uri()}" width="{width}" onload="
        const page = this.contentDocument, top = element => element.getBoundingClientRect().top;
        page.querySelectorAll('details').forEach(folded => folded.open = true);
        const fractions = [...page.querySelectorAll('mfrac')];
        document.title = JSON.stringify({{
            images: [...page.images].map(image => image.naturalWidth > 0),
            stacked: fractions.map(f => top(f.children[1]) > top(f.children[0]) + 4),
            tables: [...page.querySelectorAll('.table')].map(
                table => {width} < 900 || table.scrollWidth <= table.clientWidth),
            fits: [page.documentElement.scrollWidth <= {width}]}})"></iframe>"""
    )
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-sync"
    flags += " disable-component-update allow-file-access-from-files dump-dom"
    flags += " no-sandbox" if hasattr(os, "geteuid") and os.geteuid() == 0 else ""
    command = [
        CHROMIUM,
        *(f"--{flag}" for flag in flags.split()),
        f"--user-data-dir={folder}",
        probe.as_uri(),
    ]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
    measured = json.loads(re.search("<title>(.*)</title>", dom)[1])
    assert all(values and all(values) for values in measured.values()), measured


def assert_compiles(folder, scratch):
    """Each document, and all the tables with no package on A4 with 1 in margins. Nothing may stick out."""
    texts = {path.stem: path.read_text("ascii") for path in folder.glob("*.tex")}
    documents = {stem: text for stem, text in texts.items() if text.startswith(r"\documentclass")}
    tables = "\n\n\\noindent ".join(text for stem, text in texts.items() if stem not in documents)
    start = r"\documentclass{article}\setlength{\textwidth}{6.27in}\parindent0pt\begin{document}"
    for stem, text in (documents | {"tables": start + tables + r"\end{document}"}).items():
        (scratch / f"{stem}.tex").write_text(text)
        command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", f"{stem}.tex"]
        done = subprocess.run(command, cwd=scratch, capture_output=True, text=True, check=False)
        assert done.returncode == 0 and r"Overfull \hbox" not in done.stdout, done.stdout[-1500:]
