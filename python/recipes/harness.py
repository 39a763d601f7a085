"""Takes recipes from the manual, and runs programs where they can reach only a scripted model."""

import os
import re
import subprocess
import sys
import threading
from pathlib import Path

from scripted_model import ScriptedModel

HERE = Path(__file__).parent
ROOT = HERE.parent.parent
PAGE = (ROOT / "docs/python-recipes.md").read_text(encoding="utf-8")

# No library may upload, report its use, or look for a cloud's metadata server.
NO_UPLOADS = {
    "AWS_EC2_METADATA_DISABLED": "true",
    "DEEPEVAL_TELEMETRY_OPT_OUT": "1",
    "DO_NOT_TRACK": "1",
    "HF_HUB_OFFLINE": "1",
    "LANGSMITH_TRACING": "false",
    "NO_GCE_CHECK": "true",
    "RAGAS_DO_NOT_TRACK": "true",
}

# A later release may upload by default. This ends the process first, since a library would swallow an exception.
LAUNCHER = """
import os, runpy, sys

def stay_on_loopback(event, args):
    if event in ("socket.getaddrinfo", "socket.gethostbyname"):
        host = args[0]
    elif event in ("socket.connect", "socket.sendto") and isinstance(args[1], tuple):
        host = args[1][0]
    else:
        return
    if host not in ("127.0.0.1", b"127.0.0.1"):
        print(f"stopped before it reached {host!r}", file=sys.stderr, flush=True)
        os._exit(1)

sys.addaudithook(stay_on_loopback)
runpy.run_path("program.py", run_name="__main__")
"""


def headings(section):
    """The names of the recipes in one section of the page."""
    return re.findall(r"^### (.*)", _under(f"## {section}", end="## "), re.MULTILINE)


def blocks(recipe, language="python"):
    """The code under a recipe's heading, block by block."""
    text = _under(f"### {recipe}", end="###? ")
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


def _under(heading, end):
    return re.search(rf"^{re.escape(heading)}\n(.*?)(?=^{end}|\Z)", PAGE, re.MULTILINE | re.DOTALL)[1]


def recorded(recipe, agent):
    """A program: a recipe's first block, then an agent from `programs`, then the recipe's other blocks."""
    first, *others = blocks(recipe)
    return "\n".join([first, (HERE / "programs" / agent).read_text(), *others])


def run(source, folder, replies=()):
    """What a program prints, in a new interpreter with none of the caller's keys or settings.

    It must succeed, and ask the model for exactly `replies`.
    """
    (folder / "program.py").write_text(source, encoding="utf-8")
    with ScriptedModel(replies) as model:
        threading.Thread(target=model.serve_forever, args=[0.05], daemon=True).start()
        env = {name: value for name, value in os.environ.items() if name in ("PATH", "PYTHONPATH")}
        env |= NO_UPLOADS | {
            "HOME": str(folder),
            "OPENAI_API_KEY": "none",
            "OPENAI_BASE_URL": f"{model.url}/v1",
            "GOOGLE_API_KEY": "none",
            "GOOGLE_GEMINI_BASE_URL": model.url,
        }
        command = [sys.executable, "-X", "utf8", "-c", LAUNCHER]
        try:
            done = subprocess.run(command, cwd=folder, env=env, capture_output=True, timeout=240, check=False)
        finally:
            model.shutdown()
    assert done.returncode == 0, done.stderr.decode()
    assert len(model.requests) == len(replies), f"{len(replies)} replies for {model.requests}"
    return done.stdout.decode()
