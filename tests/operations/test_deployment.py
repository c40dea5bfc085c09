"""Lints the deployment files, and holds them against the program. Nothing here starts a container."""

import json
import re
import shutil
import subprocess

import pytest
import yaml
from support.product import BINARY, ROOT, run
from support.servers import wait_for

DEPLOY = ROOT / "deploy"
RULES = DEPLOY / "prometheus/alerts.yml"
PANELS = json.loads((DEPLOY / "grafana/dashboard.json").read_text())["panels"]
QUERIES = [target["expr"] for panel in PANELS for target in panel["targets"]]


def lint(tool, *arguments):
    if not shutil.which(tool):
        pytest.skip(f"{tool} is not installed")
    done = subprocess.run([tool, *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def test_the_dockerfile_passes_hadolint():
    assert lint("hadolint", ROOT / "Dockerfile") == ""


def test_compose_fits_its_schema_and_its_secrets_work(tmp_path):
    folder = shutil.copytree(DEPLOY / "compose", tmp_path / "compose", ignore=shutil.ignore_patterns("secrets"))
    lint("check-jsonschema", "--builtin-schema", "vendor.compose-spec", folder / "compose.yaml")
    subprocess.run(folder / "make-secrets", check=True)
    compose = yaml.safe_load((folder / "compose.yaml").read_text())
    assert all((folder / secret["file"]).is_file() for secret in compose["secrets"].values())
    environment = {
        name: value.replace("/run", str(folder)).replace("/etc/rainmerge", str(folder))
        for name, value in compose["services"]["rainmerge"]["environment"].items()
    }
    checked = run("check", environment=environment)
    assert "3 tokens" in checked.stdout and checked.stderr == ""


def test_the_kubernetes_manifests_fit_their_schemas_and_hold_a_valid_configuration(configure):
    lint("kubernetes-validate", "--strict", *(DEPLOY / "kubernetes").glob("*.yaml"))
    text = yaml.safe_load((DEPLOY / "kubernetes/config.yaml").read_text())["data"]["rainmerge.toml"]
    keys = {"AWS_ACCESS_KEY_ID": "a", "AWS_SECRET_ACCESS_KEY": "b", "AWS_ENDPOINT": "https://127.0.0.1:1"}
    assert "valid" in run("check", *configure(text), environment=keys).stdout


def test_the_unit_passes_systemd_analyze(tmp_path):
    unit = (DEPLOY / "systemd/rainmerge.service").read_text().replace("/usr/local/bin/rainmerge", str(BINARY))
    (tmp_path / "rainmerge.service").write_text(unit)
    assert "rainmerge" not in lint("systemd-analyze", "verify", tmp_path / "rainmerge.service")


def test_the_alerts_fire_when_they_should_and_the_panels_parse(tmp_path):
    lint("promtool", "check", "config", "--syntax-only", DEPLOY / "prometheus/prometheus.yml")
    lint("promtool", "check", "rules", RULES)
    lint("promtool", "test", "rules", DEPLOY / "prometheus/alerts.test.yml")
    rules = [{"record": f"panel{number}", "expr": query} for number, query in enumerate(QUERIES)]
    (tmp_path / "panels.yml").write_text(yaml.dump({"groups": [{"name": "panels", "rules": rules}]}))
    lint("promtool", "check", "rules", tmp_path / "panels.yml")


def test_alerts_and_panels_use_metrics_that_exist(start, topics, configure, weather, chat):
    watch = '[[domains.default.watch]]\nfeed = "radar"\nfolder = "absent"\n'
    config = configure(topics.settings + watch + f'[[notify]]\nurl = "{chat.url}"')
    service = start("serve", *config, "--members", 0).wait_until_ready()
    service.feed(weather, 1)
    wait_for(lambda: "consumer_lag_messages{" in service.get("/metrics").text, "the first look at the lag")
    used = set(re.findall(r"\b(?:rainmerge|process)_\w+", RULES.read_text() + " ".join(QUERIES)))
    assert used <= set(re.findall(r"^\w+", service.get("/metrics").text, re.MULTILINE))
