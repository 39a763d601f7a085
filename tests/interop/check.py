"""Send from the real SDKs over every protocol that they have, and read the Traces with grpcio.

    check.py SPANBRIDGE SEND.MJS
"""

import importlib
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import grpc

TOKEN, SEND_TOKEN = "reader", "sender"
PROTOCOLS = {"python": ["grpc", "http/protobuf"], "node": ["grpc", "http/protobuf", "http/json"]}


def send(command: list[str], protocol: str, compression: str, url: str) -> None:
    settings = {
        "OTEL_EXPORTER_OTLP_PROTOCOL": protocol,
        "OTEL_EXPORTER_OTLP_ENDPOINT": url,
        "OTEL_EXPORTER_OTLP_HEADERS": f"authorization=Bearer%20{SEND_TOKEN}",
        "OTEL_LOGS_EXPORTER": "otlp",
        "OTEL_METRICS_EXPORTER": "otlp",
        "PATH": os.environ["PATH"],
    }
    if compression == "gzip":
        settings["OTEL_EXPORTER_OTLP_COMPRESSION"] = compression
    done = subprocess.run(command, env=settings, capture_output=True, text=True, timeout=120, check=False)
    assert (done.returncode, done.stderr) == (0, ""), f"{command[-1]}: {done.stderr}"


def await_runs(url: str, names: set[str]) -> None:
    """Subscribe until each agent has a revision with both the span's answer and the log's question."""
    messages = importlib.import_module("spanbridge.v1.traces_pb2")
    with grpc.insecure_channel(url.removeprefix("http://"), [("grpc.enable_http_proxy", 0)]) as channel:
        subscribe = channel.unary_stream(
            "/spanbridge.v1.Traces/Subscribe",
            messages.SubscribeRequest.SerializeToString,
            messages.SubscribeResponse.FromString,
        )
        credentials = (("authorization", f"Bearer {TOKEN}"),)
        for response in subscribe(messages.SubscribeRequest(), timeout=60, metadata=credentials):
            trace = json.loads(response.trace.json)
            said = [item["content"][0]["text"] for item in trace["items"]]
            if said == ["Hello", "Olá ☀"] and trace["metadata"]["total_tokens"] == 7:
                names.discard(trace["metadata"]["agent"])
            if not names:
                return
    raise AssertionError(f"no whole Trace from {names}")


def main(binary: str, node_sender: str) -> None:
    senders = {"python": [sys.executable, str(Path(__file__).with_name("send.py"))], "node": ["node", node_sender]}
    with tempfile.TemporaryDirectory() as data:
        flags = f"--grpc 127.0.0.1:0 --http 127.0.0.1:0 --settle 100ms --token {TOKEN} --send-token {SEND_TOKEN} --data".split()
        sidecar = subprocess.Popen([binary, "serve", *flags, data], stderr=subprocess.PIPE, text=True)
        try:
            assert sidecar.stderr
            urls = (line.split()[-1] for line in sidecar.stderr if " on http://" in line)
            grpc_url, http_url = next(urls), next(urls)
            names = set()
            for language, protocols in PROTOCOLS.items():
                for protocol in protocols:
                    for compression in ("none", "gzip"):
                        name = f"{language} {protocol} {compression}"
                        url = grpc_url if protocol == "grpc" else http_url
                        send([*senders[language], name], protocol, compression, url)
                        names.add(name)
            await_runs(grpc_url, set(names))
        finally:
            sidecar.terminate()
            status = sidecar.wait()
    assert status == 0
    print(f"{len(names)} set-ups of the real exporters gave whole Traces")


if __name__ == "__main__":
    main(*sys.argv[1:])
