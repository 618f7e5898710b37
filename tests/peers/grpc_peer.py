"""A gRPC server and its client. Messages are plain bytes, so nothing is generated.

grpc_peer.py serve ADDRESS
grpc_peer.py calls|hold ADDRESS TOKEN [CA_FILE]
"""

import json
import os
import queue
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import grpc


def serve(address):
    def unary(request, context):
        metadata = dict(context.invocation_metadata())
        context.set_trailing_metadata([("x-note", "a trailer")])
        if request == b"fail":
            context.abort(grpc.StatusCode.NOT_FOUND, "no such thing")
        if request != b"who":
            return request
        return f"{metadata.get('x-forwarded-user')} {metadata.get('authorization')}".encode()

    def count(request, _):
        yield from (str(number).encode() for number in range(int(request)))

    methods = {
        "Unary": grpc.unary_unary_rpc_method_handler(unary),
        "Count": grpc.unary_stream_rpc_method_handler(count),
        "Join": grpc.stream_unary_rpc_method_handler(lambda parts, _: b"".join(parts)),
        "Echo": grpc.stream_stream_rpc_method_handler(lambda parts, _: parts),
    }
    server = grpc.server(ThreadPoolExecutor(8))
    server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler("test.Peer", methods)])
    server.add_insecure_port(address)
    server.start()
    server.wait_for_termination()


def outcome(call):
    try:
        return call()
    except grpc.RpcError as error:
        return f"{error.code().name}: {error.details().split(' (')[0]}"


def calls(channel, options):
    unary = channel.unary_unary("/test.Peer/Unary")
    large = bytes(range(256)) * 12_000

    def who():
        answer, call = unary.with_call(b"who", **options)
        return [answer.decode(), dict(call.trailing_metadata()).get("x-note")]

    def echo():
        # Each message waits for the answer to the last, so a proxy that buffers would hang.
        outgoing = queue.Queue()
        answers = channel.stream_stream("/test.Peer/Echo")(iter(outgoing.get, None), **options)
        heard = []
        for word in [b"one", b"two"]:
            outgoing.put(word)
            heard.append(next(answers).decode())
        outgoing.put(None)
        return heard + list(answers)

    shapes = {
        "unary": who,
        "failure": lambda: unary(b"fail", **options),
        "large": lambda: unary(large, **options) == large,
        "count": lambda: len(list(channel.unary_stream("/test.Peer/Count")(b"500", **options))),
        "join": lambda: channel.stream_unary("/test.Peer/Join")(
            iter([b"a", b"b"]), **options
        ).decode(),
        "echo": echo,
    }
    print(json.dumps({name: outcome(call) for name, call in shapes.items()}))


def hold(channel, options):
    outgoing = queue.Queue()
    outgoing.put(b"open")
    answers = channel.stream_stream("/test.Peer/Echo")(iter(outgoing.get, None), **options)
    print(next(answers).decode())
    print(outcome(lambda: next(answers)))
    outgoing.put(None)


def main(job, address, token=None, ca_file=None):
    if job == "serve":
        return serve(address)
    settings = [("grpc.enable_http_proxy", 0), ("grpc.default_authority", "api.example.com")]
    if ca_file:
        trust = grpc.ssl_channel_credentials(Path(ca_file).read_bytes())
        settings.append(("grpc.ssl_target_name_override", "api.example.com"))
        channel = grpc.secure_channel(address, trust, settings)
    else:
        channel = grpc.insecure_channel(address, settings)
    metadata = [("x-forwarded-user", "forged")] + [("authorization", f"Bearer {token}")] * bool(
        token
    )
    return {"calls": calls, "hold": hold}[job](channel, {"metadata": metadata, "timeout": 50})


main(*sys.argv[1:])
sys.stdout.flush()
# grpcio's threads can leave a lock held as Python shuts down, which then never ends.
os._exit(0)
