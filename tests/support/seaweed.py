"""SeaweedFS on loopback, as a real server of S3."""

import json
import secrets
from urllib.error import HTTPError
from urllib.request import Request

from spanlife.service.cluster.local.programs import program
from support.postgres import require
from support.servers import HOST, NO_PROXY, _Program, free_port


class Seaweed(_Program):
    def __init__(self, folder, bucket):
        require("weed")
        super().__init__(folder)
        self.bucket = bucket
        self.environment = {
            "AWS_ENDPOINT": self.url,
            "AWS_ALLOW_HTTP": "true",
            "AWS_REGION": "local",
            "AWS_ACCESS_KEY_ID": secrets.token_hex(8),
            "AWS_SECRET_ACCESS_KEY": secrets.token_hex(16),
        }

    def _probe(self):
        for path in (self.bucket, f"{self.bucket}/ready"):
            request = Request(f"{self.url}/{path}", b"x" * 5000 * ("/" in path), method="PUT")
            try:
                NO_PROXY.open(request, timeout=10).close()
            except HTTPError as error:
                if error.code != 409:
                    raise

    def _command(self):
        names = {"accessKey": "AWS_ACCESS_KEY_ID", "secretKey": "AWS_SECRET_ACCESS_KEY"}
        keys, rights = (
            {k: self.environment[v] for k, v in names.items()},
            ["Admin", "Read", "Write"],
        )
        # The probe makes the bucket, and does not sign its requests.
        users = [{"name": "spanlife", "credentials": [keys]}, {"name": "anonymous"}]
        identities = [user | {"actions": rights} for user in users]
        (config := self.folder / "s3.json").write_text(json.dumps({"identities": identities}))
        ports = [f"-s3.port={self.port}", f"-s3.port.grpc={free_port()}", "-s3.port.iceberg=0"]
        for part in ("master", "volume", "filer"):
            ports += (f"-{part}.port={free_port()}", f"-{part}.port.grpc={free_port()}")
        place = f"-dir={self.folder}", f"-ip={HOST}", f"-ip.bind={HOST}"
        small = "-master.volumeSizeLimitMB=8", "-volume.max=50", "-master.raftHashicorp"
        # It would otherwise report to its makers.
        small += ("-master.telemetry=false",)
        return [program("weed"), "server", "-s3", f"-s3.config={config}", *place, *ports, *small]
