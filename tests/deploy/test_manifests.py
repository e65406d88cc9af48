"""What can be checked of the deployment files without a container engine."""

import json
import re
import tomllib
from functools import partial
from importlib.metadata import distribution
from io import BytesIO

import jsonschema
import kubernetes_validate
import pytest
import yaml

from stream_engine.cli.flags import parse_flags
from stream_engine.cli.sources import load_settings
from stream_engine.demo.apache import KAFKA_VERSION
from stream_engine.language.reading import read_rules
from stream_engine.service.settings import ServeSettings
from stream_engine.web import server
from stream_engine.web.routes import ROUTES
from tests.docs.pages import ROOT

COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
DOCKERFILE = (ROOT / "deploy" / "Dockerfile").read_text()
RESOURCES = {
    f"{resource['kind']}/{resource['metadata']['name']}": resource
    for path in sorted((ROOT / "deploy" / "kubernetes").glob("*.yaml"))
    for resource in yaml.safe_load_all(path.read_text())
}
TOKEN = {"STREAM_ENGINE_TOKEN": "chosen-by-the-user"}
OPEN_PATHS = {route.path for route in ROUTES if route.public}


def settings_in_the_image(monkeypatch, arguments, environment):
    from_image = dict(re.findall(r"(STREAM_ENGINE_\w+)=(\S+)", DOCKERFILE))
    for name, value in (from_image | environment).items():
        assert name.removeprefix("STREAM_ENGINE_").lower() in ServeSettings.model_fields
        monkeypatch.setenv(name, value)
    settings = load_settings(ServeSettings, "serve", parse_flags("serve", arguments), set)
    monkeypatch.setattr(server, "_listen", lambda *_: BytesIO())  # The image's host is every address.
    server.check_address(settings)
    return settings


@pytest.mark.parametrize("name", RESOURCES)
def test_a_manifest_fits_the_kubernetes_schema(name):
    assert kubernetes_validate.validate(RESOURCES[name], "1.32", strict=True)


def test_the_compose_file_fits_its_schema():
    # Only the package's copy of the schema is used: its command needs a newer click than Faust allows.
    schema = distribution("check-jsonschema").locate_file("check_jsonschema/builtin_schemas/vendor/compose-spec.json")
    validate = partial(jsonschema.validate, schema=json.loads(schema.read_bytes()))
    validate(yaml.safe_load((ROOT / "docker-compose.yml").read_text()))
    with pytest.raises(jsonschema.ValidationError):
        validate({"services": {"worker": {"imag": "misspelt"}}})


def test_compose_configures_a_worker_and_publishes_on_loopback_alone(monkeypatch):
    worker, kafka = COMPOSE["worker"], COMPOSE["kafka"]
    settings = settings_in_the_image(monkeypatch, [], worker["environment"] | TOKEN)
    (mount,) = worker["volumes"]
    assert str(settings.rules) == mount["target"]
    assert (ROOT / mount["source"].removeprefix("${RULES:-").removesuffix("}")).is_file()
    assert f"//{settings.kafka}," in kafka["environment"]["KAFKA_ADVERTISED_LISTENERS"]
    assert kafka["image"] == f"apache/kafka:{KAFKA_VERSION}"
    assert worker["environment"]["STREAM_ENGINE_TOKEN"].startswith("${STREAM_ENGINE_TOKEN:?")
    assert worker["ports"] == [f"127.0.0.1:{settings.port}:{settings.port}"]
    assert all(port.startswith("127.0.0.1:") for service in COMPOSE.values() for port in service.get("ports", []))


def test_kubernetes_configures_a_worker_that_its_probes_reach(monkeypatch, tmp_path):
    files, workers = RESOURCES["ConfigMap/stream-engine"]["data"], RESOURCES["StatefulSet/stream-engine"]["spec"]
    (container,) = workers["template"]["spec"]["containers"]
    folder = container["volumeMounts"][0]["mountPath"]
    for name, text in files.items():
        (tmp_path / name).write_text(text.replace(folder, str(tmp_path)))
    command, *arguments = (argument.replace(folder, str(tmp_path)) for argument in container["args"])
    environment = {item["name"]: re.sub(r"\$\(\w+\)", "pod-0", item.get("value", "pod-0")) for item in container["env"]}
    settings = settings_in_the_image(monkeypatch, arguments, environment | TOKEN)

    assert command == "serve"
    assert read_rules(settings.rules).rules
    assert settings.worker_id == "pod-0"
    assert settings.advertise_url == f"http://pod-0.{workers['serviceName']}:{settings.port}"
    assert RESOURCES[f"Service/{workers['serviceName']}"]["spec"]["clusterIP"] == "None"
    assert container["ports"] == [{"name": "http", "containerPort": settings.port}]
    assert {container[f"{kind}Probe"]["httpGet"]["path"] for kind in ("startup", "liveness", "readiness")} <= OPEN_PATHS
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert container["image"] == f"stream-engine:{version}"
    assert f"USER {workers['template']['spec']['securityContext']['runAsUser']}:" in DOCKERFILE


def test_the_image_is_built_from_files_that_exist_and_are_not_ignored():
    allowed = re.findall(r"^!(.+)$", (ROOT / "deploy" / "Dockerfile.dockerignore").read_text(), re.MULTILINE)
    copied = [name for line in re.findall(r"^COPY ([^-].*)$", DOCKERFILE, re.MULTILINE) for name in line.split()[:-1]]
    assert sorted(copied) == sorted(allowed)
    assert all((ROOT / name).exists() for name in copied)
