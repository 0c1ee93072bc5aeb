"""Measure sm_partialid and its peers, and write the tables into docs/speed.md.

    python benchmarks/run.py                  every section
    python benchmarks/run.py powell_process   some sections; the others keep their last results
    python benchmarks/run.py --list

The exit status is 1 if any answer disagrees with its check.
"""

import argparse
import datetime
import importlib
import importlib.metadata
import os
import platform
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

# One thread for BLAS, ours and the peers' alike. It must be set before NumPy loads.
os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"))

import harness
import pages

HERE = Path(__file__).parent
FIRST = ("bench_sets", "bench_quantile", "bench_likelihood")
PACKAGES = ("numpy", "scipy", "statsmodels", "lifelines", "pyqreg2", "pinball-qr", "dask")


def machine() -> str:
    """The processor, memory and versions, as a sentence."""
    processor, memory = platform.processor() or platform.machine(), ""
    if sys.platform == "linux":
        found = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
        processor = found[1] if found else processor
        memory = f", {os.sysconf('SC_PAGE_SIZE') * os.sysconf('SC_PHYS_PAGES') / 2**30:.0f} GB"
    versions = [f"Python {platform.python_version()}"]
    for name in PACKAGES:
        try:
            versions.append(f"{name} {importlib.metadata.version(name)}")
        except importlib.metadata.PackageNotFoundError:
            continue
    if shutil.which("Rscript"):
        code = 'cat("R", format(getRversion())); cat(", quantreg", format(packageVersion("quantreg")))'
        versions.append(subprocess.run(["Rscript", "-e", code], capture_output=True, text=True).stdout)
    return f"{processor}, {os.cpu_count()} cores{memory}, {platform.system()}; {', '.join(versions)}"


def markdown(section: harness.Section, rows: list[harness.Row]) -> str:
    """A heading, the description and the table."""
    columns = list(dict.fromkeys(name for row in rows for name in row))
    table = pages.markdown(columns, ([row.get(name, "") for name in columns] for row in rows))
    return f"## {section.title}\n\n{section.description}\n\n{table}\n"


def main() -> int:
    # The page follows this order; any other file comes after these.
    for name in (*FIRST, *sorted(path.stem for path in HERE.glob("bench_*.py"))):
        importlib.import_module(name)
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("sections", nargs="*", help="the sections to run; the default is all")
    parser.add_argument("--list", action="store_true", help="name the sections and stop")
    parser.add_argument(
        "--output", type=Path, default=HERE.parent / "docs/speed.md", help="the page to write"
    )
    options = parser.parse_args()
    if unknown := set(options.sections) - set(harness.SECTIONS):
        parser.error(f"no section named {', '.join(sorted(unknown))}; --list names them")
    if options.list:
        print("\n".join(f"{name:24}{section.title}" for name, section in harness.SECTIONS.items()))
        return 0

    stamp, agreed = f"Measured on {datetime.date.today()}: {machine()}.\n", True
    if not options.sections:
        pages.write_block(options.output, "machine", stamp)
    # A section that is run alone says so if the others come from another day or machine.
    is_stamped = options.output.exists() and f"machine -->\n\n{stamp}" in options.output.read_text("utf-8")
    for name in options.sections or harness.SECTIONS:
        start = time.perf_counter()
        text = markdown(harness.SECTIONS[name], list(harness.SECTIONS[name].rows()))
        print(f"{text}\n({name} took {time.perf_counter() - start:.0f} s)\n", flush=True)
        pages.write_block(options.output, name, text if is_stamped else f"{text}\n{stamp}")
        agreed = agreed and harness.DISAGREES not in text
    return 0 if agreed else 1


if __name__ == "__main__":
    sys.exit(main())
