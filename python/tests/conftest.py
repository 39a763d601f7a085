import subprocess
import sys
import textwrap
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest


@pytest.fixture
def backend():
    """An OTLP/HTTP receiver on loopback. It keeps each request, and answers with `status`."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            server.requests.append((self.headers, self.rfile.read(int(self.headers["content-length"]))))
            self.send_response(server.status)
            self.send_header("content-length", "0")
            self.end_headers()

        def log_message(self, *_):
            pass

    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    server.requests, server.status, server.url = [], 200, f"http://127.0.0.1:{server.server_port}"
    threading.Thread(target=server.serve_forever, daemon=True).start()
    yield server
    server.shutdown()
    server.server_close()


@pytest.fixture
def run_script(tmp_path, request):
    """Runs a program in a new interpreter, in an empty folder, with `support` imported. It must succeed."""

    def run(source, first=""):
        head = (
            f"import sys; sys.path.insert(0, {str(request.path.parent)!r})\nimport spanbridge\nfrom support import *\n"
        )
        (tmp_path / "program.py").write_text(f"{first}\n" + head + textwrap.dedent(source))
        command = [sys.executable, "-B", "program.py"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=240, check=False)
        assert done.returncode == 0, done.stderr
        return done

    return run
