"""The command that the wheel installs."""

import signal
import subprocess
import sys
import urllib.request

import pytest
import spanbridge
from support import COMMAND, DELEGATE, PATIENCE, command


def test_it_also_runs_as_a_module_and_without_importing_the_sdk():
    arguments = [sys.executable, "-X", "importtime", "-m", "spanbridge", "--version"]
    done = subprocess.run(arguments, capture_output=True, text=True, check=True)
    assert done.stdout == f"spanbridge {spanbridge.__version__}\n"
    assert "opentelemetry" not in done.stderr


def test_exit_codes(tmp_path):
    (tmp_path / "cut").write_bytes(DELEGATE.read_bytes() + b'{"resourceSpans": [')
    for arguments, code in ([DELEGATE], 0), (["cut"], 1), (["--nonsense"], 2), (["absent"], 4):
        done = subprocess.run([COMMAND, "convert", *arguments], cwd=tmp_path, capture_output=True, check=False)
        assert (done.returncode, bool(done.stdout)) == (code, code < 2)
        assert b"Traceback" not in done.stderr


def test_a_file_name_need_not_be_utf8(tmp_path):
    path = tmp_path / "caf\udce9.jsonl"
    path.write_bytes(DELEGATE.read_bytes())
    assert "pack a sweater" in command("show", path)


def start(*arguments, **settings):
    # A shell starts its background jobs with Ctrl-C ignored, and the tests may be one.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        return subprocess.Popen([COMMAND, *arguments], **settings)
    finally:
        signal.signal(signal.SIGINT, inherited)


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_a_conversion_at_once(stop):
    with start("convert", stdin=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        # More than a pipe holds, so that the command is reading by the time that this returns.
        process.stdin.write(DELEGATE.read_bytes() * 20)
        process.stdin.flush()
        process.send_signal(stop)
        assert (process.wait(PATIENCE), process.stderr.read()) == (-stop, b"")


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_lets_the_sidecar_finish_what_it_took(stop, tmp_path):
    ports = ["--http", "127.0.0.1:0", "--grpc", "127.0.0.1:0"]
    with start("serve", *ports, "--out", "out.jsonl", cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        line = next(line for line in process.stderr if "viewer on " in line)
        address = line.split("viewer on ")[1].split()[0].rstrip("/,;")
        for body in DELEGATE.read_bytes().splitlines():
            request = urllib.request.Request(f"{address}/v1/traces", body, {"content-type": "application/json"})
            urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request).close()
        process.send_signal(stop)
        assert process.wait(PATIENCE) == 0
    assert "pack a sweater" in (tmp_path / "out.jsonl").read_text()
