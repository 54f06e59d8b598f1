"""Real parts: a cluster of worker processes, and an S3 server on this machine."""

import logging
import threading
import uuid

import pytest

KEY, SECRET = "AKIADUMMYKEY00000000", "dummy-secret-0123456789"


class Server:
    """Moto's S3, behind a gate: `refuse(method, path)` may return the status to fail with."""

    def __init__(self):
        from moto.server import DomainDispatcherApplication, create_backend_app
        from werkzeug.serving import make_server

        self.moto = DomainDispatcherApplication(create_backend_app)
        self.refuse, self.puts, self.lock = None, [], threading.Lock()
        self.http = make_server("127.0.0.1", 0, self, threaded=True)
        self.options = {
            "key": KEY,
            "secret": SECRET,
            "endpoint_url": f"http://127.0.0.1:{self.http.port}",
            "config_kwargs": {"retries": {"max_attempts": 0}},  # So that ours are tested.
        }

    def __call__(self, request, respond):
        method, path = request["REQUEST_METHOD"], request["PATH_INFO"]
        with self.lock:
            if status := self.refuse and self.refuse(method, path):
                request["wsgi.input"].read(int(request.get("CONTENT_LENGTH") or 0))
                respond(f"{status} Failed", [("Content-Type", "application/xml")])
                code = {403: "AccessDenied", 503: "ServiceUnavailable"}[status]
                # Real servers quote the key too.
                return [f"<Error><Code>{code}</Code><Message>{KEY}</Message></Error>".encode()]
            if method == "PUT":
                self.puts.append(path)
            return self.moto(request, respond)

    def files(self):
        import s3fs

        return s3fs.S3FileSystem(**self.options, skip_instance_cache=True)


@pytest.fixture(scope="package", autouse=True)
def _no_cloud():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        yield


@pytest.fixture(scope="package")
def _server():
    pytest.importorskip("s3fs")
    pytest.importorskip("moto.server")
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = Server()
    threading.Thread(target=server.http.serve_forever, daemon=True).start()
    yield server
    server.http.shutdown()


@pytest.fixture
def s3(_server):
    """The server, with a new bucket at `s3.bucket`."""
    _server.refuse, _server.bucket = None, f"s3://b{uuid.uuid4().hex}"
    _server.files().mkdir(_server.bucket)
    _server.puts.clear()
    return _server


@pytest.fixture(scope="package")
def cluster(_no_cloud):
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        yield cluster


@pytest.fixture
def client(cluster):
    with cluster.get_client() as client:
        client.wait_for_workers(2)
        yield client
