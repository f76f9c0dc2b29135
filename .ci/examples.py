"""Runs the manual's examples in empty folders: each task page's first block, and the Python ones.

With --quick, inversions get a small budget and need not converge, and the demos are left out.
With --pictures, each page's pictures are drawn again. Naming pages runs only their groups.
"""

import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).absolute().parents[1]
# The pages in one group follow on from each other.
GROUPS = (
    ("tutorial",),
    ("inverting", "export", "joint"),
    ("tracks",),
    ("dispersion",),
    ("field",),
    ("loss",),
    ("profiler",),
    ("processing",),
    ("design",),
)
BUDGETS = {"invert": 20_000, "track": 6_000}
THREE_PINGS = "sed -i 's/^pings = .*/pings = 3/; /^missing/d; /^height_wander/d' simulation.toml"
FEW_SWEEPS = r"printf '[track]\nparticles = 32\nsweeps = 4\n' >> line.toml"


def blocks(page, language):
    text = (ROOT / "docs" / f"{page}.md").read_text("utf-8")
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


def run(name, command, folder):
    start = time.monotonic()
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    print(f"{name}: {time.monotonic() - start:.0f} s", flush=True)
    if done.returncode:
        sys.exit(done.stdout + done.stderr)


chosen = {word for word in sys.argv[1:] if word[0] != "-"}
for pages in (group for group in GROUPS if not chosen or chosen & {*group}):
    with tempfile.TemporaryDirectory() as folder:
        for page in pages:
            for text in blocks(page, "toml"):
                if named := re.match(r"# (\w+\.toml)\n", text):
                    Path(folder, named[1]).write_text(text, "utf-8")
            script = "".join(blocks(page, "sh")[: None if page == "tutorial" else 1])
            for command, budget in BUDGETS.items() if "--quick" in sys.argv else ():
                capped = rf"\1 --max-evaluations {budget} || test $? = 3 #"
                script = re.sub(rf"(?m)^(geoacoustic {command} [^#\n]*)", capped, script)
            if "--quick" in sys.argv and page == "tracks":  # a budget does not shorten the filter
                script = script.replace(
                    "geoacoustic simulate", f"{THREE_PINGS}; geoacoustic simulate"
                ).replace("geoacoustic track", f"{FEW_SWEEPS}; geoacoustic track")
            run(page, ["bash", "-ec", script], folder)
            if code := "\n".join(blocks(page, "python")):
                run(f"{page}, in Python", [sys.executable, "-c", code], folder)
            if "--pictures" in sys.argv:
                run(f"{page}'s pictures", [sys.executable, ROOT / "docs/pictures.py", page], folder)
if chosen:
    sys.exit()
if "--quick" not in sys.argv:
    with tempfile.TemporaryDirectory() as folder:
        for options in ("", "--track", "--profiler"):
            run(f"demo {options}", ["geoacoustic", "demo", *options.split()], folder)
        run("raw pings", [sys.executable, ROOT / "examples/raw_pings_to_track.py"], folder)
with tempfile.TemporaryDirectory() as folder:
    run("python", [sys.executable, "-c", "\n".join(blocks("python", "python"))], folder)
    run("invert_arrays.py", [sys.executable, ROOT / "examples/invert_arrays.py"], folder)
    site = ROOT / "tests/formats/1/site.toml"
    run(
        "other_samplers.py",
        [sys.executable, ROOT / "examples/other_samplers.py", site, "1"],
        folder,
    )
