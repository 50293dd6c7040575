"""What must stay true of the repository as a whole."""

import importlib.util
import json
import re
from pathlib import Path

import jsonschema
import pytest
import yaml
from typer.main import get_command

import foha_dist
from foha_dist.cli.main import app
from foha_dist.job import schema
from foha_dist.plan.planner import make_plan
from tests.support import ROOT, run_here

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
JOBS = {
    path.relative_to(ROOT).as_posix(): path.read_text()
    for path in sorted(ROOT.glob("jobs/**/*.yaml"))
}
JOBS["starter"] = (ROOT / "foha_dist/cli/starter.yaml").read_text()
for page in (page for page in PAGES if page.name != "tutorial.md"):  # which has a test of its own
    blocks = re.findall(r"```yaml\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)
    JOBS |= {f"{page.name} {number}": block for number, block in enumerate(blocks)}


@pytest.mark.parametrize("name", JOBS)
def test_every_shipped_job_is_valid_for_us_and_for_editors(name):
    Path("job.yaml").write_text(JOBS[name], encoding="utf-8")
    assert make_plan("job.yaml").points
    # Editors read YAML 1.2, in which -10:2:12 is text and not a base-60 number.
    text = re.sub(r"(?m)(?<=: )(-?[\d.]+:[-\d.:]+)(?=\s)", r'"\1"', JOBS[name])
    jsonschema.validate(yaml.safe_load(text), schema.json_schema())


def without_examples(node):
    """Drop the names that editors suggest, which are brought up to date at each release."""
    if isinstance(node, dict):
        return {key: without_examples(item) for key, item in node.items() if key != "examples"}
    return list(map(without_examples, node)) if isinstance(node, list) else node


def test_the_published_schema_is_current_and_catches_mistakes():
    published = json.loads((ROOT / "docs/job.schema.json").read_text())
    current = without_examples(schema.json_schema())
    assert without_examples(published) == current, "run: foha schema > docs/job.schema.json"
    for wrong in ({"snapshot": 5}, {"trials": -1}, {"sweep": {"seed": [1]}}):
        assert not jsonschema.Draft202012Validator(published).is_valid(wrong)


def test_the_manual_names_every_key_option_function_and_column():
    commands = dict(get_command(app).commands)
    commands |= {f"node {name}": each for name, each in commands["node"].commands.items()}
    options = [
        option for command in commands.values() for each in command.params for option in each.opts
    ]
    names = {
        "jobs.md": [*schema.JOB_KEYS, *schema.ARRAY_KEYS, *schema.COUPLING_KEYS],
        "commands.md recordings.md": [
            *commands,
            *(each for each in options if each.startswith("--") and each != "--figures"),
        ],
        "api.md": [name for name in foha_dist.__all__ if getattr(foha_dist, name)],
        "results.md": list(run_here().results),
    }
    for page, expected in names.items():
        text = "".join((ROOT / "docs" / name).read_text(encoding="utf-8") for name in page.split())
        assert not [name for name in expected if not re.search(rf"`[^`\n]*{name}\b", text)], page


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), (page.name, target)


@pytest.mark.parametrize("page", ["CONTRIBUTING.md", "docs/architecture.md"])
def test_the_files_that_contributors_are_sent_to_exist(page):
    named = re.findall(r"`([\w/.]+/(?:\w+\.py)?)`", (ROOT / page).read_text(encoding="utf-8"))
    assert len(named) > 10
    for name in named:
        assert (ROOT / name).exists() or any((ROOT / "foha_dist").glob(f"**/{name}")), name


def test_the_launcher_file_meets_rays_schema():
    ray = Path(importlib.util.find_spec("ray").origin).parent
    launcher = yaml.safe_load((ROOT / "deploy/ssh-cluster.yaml").read_text())
    jsonschema.validate(launcher, json.loads((ray / "autoscaler/ray-schema.json").read_text()))
