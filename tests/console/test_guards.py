import os
import shutil
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import url2pathname

import pytest

import labctl
from labctl.cli import console as console_command
from labctl.console.app import create_app
from labctl.console.jobs import Jobs

from ..benches import write
from ..report.support import edit_info
from .support import NASTY, console_process, run_form

RULES = list(create_app(Path(), "token", 1).url_map.iter_rules())
FORM = {"Content-Type": "application/x-www-form-urlencoded"}
RUN_PAGES = ("/run", "/view", "/die", "/state", "/report", "/report/page", "/download", "/again")


def test_the_command_prints_its_url_first_and_serves_nothing_without_the_token(lab):
    with console_process(lab) as (_, client):
        assert urlsplit(client.url).hostname == "127.0.0.1"
        assert len(client.token) >= 32
        assert client.get("/").status == 200
        for route in (*(rule.rule for rule in RULES), "/static/console.js", "/favicon.ico", "/nowhere"):
            for query in ("", "?token=", f"?token={client.token[:-1]}", "?token=%C3%A9"):
                for method in ("GET", "POST", "OPTIONS"):
                    reply = client.send(method, route + query, Origin=f"http://{client.host}")
                    assert reply.status == 403, (method, route, query)
                    assert client.token not in reply.text


def test_another_host_is_refused_even_with_the_token(client):
    port = client.host.partition(":")[2]
    hosts = (f"localhost:{port}", "other.invalid", f"127.0.0.1.other.invalid:{port}", "127.0.0.1:1", "")
    assert [client.send("GET", client.target("/"), Host=h).status for h in hosts] == [200, 403, 403, 403, 403]


def test_a_change_needs_a_post_from_the_consoles_own_page(client):
    body = "bench=sim-b2900&action=off"
    for origin in ("http://other.invalid", "null", "http://127.0.0.1:1", f"https://{client.host}", None):
        for rule in (rule for rule in RULES if "POST" in rule.methods):
            headers = FORM | ({"Origin": origin} if origin else {})
            assert client.send("POST", client.target(rule.rule), body, **headers).status == 403
    for rule in RULES:
        reply = client.get(rule.rule, action="off", **run_form("diode", "sim-b2900"))
        assert (reply.status == 405) == ("GET" not in rule.methods)
        assert reply.status < 500
    assert client.send("PUT", client.target("/bench"), body, Origin=f"http://{client.host}").status == 405
    assert Jobs().all() == []


def test_pages_cannot_be_framed_or_run_other_scripts_and_reports_are_sandboxed(client, lab, device_run):
    shutil.copytree(device_run.path, lab / "runs" / "a")
    (lab / "runs" / "a" / "report.html").write_text("<script>planted()</script>")
    policy = client.get("/").headers["Content-Security-Policy"]
    assert "frame-ancestors 'none'" in policy
    assert "script-src 'sha256-" in policy
    report = client.get("/report/page", run="a")
    assert report.headers["Content-Security-Policy"].startswith("sandbox allow-scripts allow-modals;")
    assert "cold-fet-dc" in report.text
    assert "planted" not in report.text


def link(path, target):
    with suppress(OSError):
        path.symlink_to(target, target.is_dir())
    # Windows may refuse. Wine 8 reports success, and makes nothing.
    if not path.is_symlink():
        pytest.skip("this system or account makes no symbolic links")


@pytest.mark.parametrize("through", ["a path", "a link"])
def test_no_run_outside_its_folder_is_read(through, client, lab, tmp_path, wafer_run):
    outside = shutil.copytree(wafer_run.path, tmp_path / "outside")
    edit_info(outside, lambda info: info.update(label="SECRET"))
    (outside / "results.csv").write_text("SECRET")
    shutil.copytree(wafer_run.path, lab / "runs" / "inside")
    names = ["../../outside", "..\\..\\outside", str(outside), "inside/../../../outside", "\0"]
    if through == "a link":
        names = ["linked", "own-file", "table"]
        link(lab / "runs" / "linked", outside)
        for name, file in (("own-file", "run.json"), ("table", "results.csv")):
            copy = shutil.copytree(wafer_run.path, lab / "runs" / name)
            (copy / file).unlink()
            link(copy / file, outside / file)
    for name in names:
        for route in RUN_PAGES:
            reply = client.get(route, run=name, die="0,0", what="results")
            assert "SECRET" not in reply.text
            page = reply.text.partition("<body")[2].replace(client.token, "")  # a token is any letters
            assert "Rs" not in page, (name, route)
            assert reply.status in ((200,) if route in ("/state", "/view") else (400, 404))
        assert client.get("/compare/page", run=["inside", name]).status == 400
        routes = ("/resume", "/off", "/rebin", "/reextract")
        assert {client.post(route, run=name).status for route in routes} == {404}
    assert all(
        client.get(route, run="inside", die="0,0", what="results").status == 200 for route in RUN_PAGES
    )
    assert "SECRET" not in client.get("/").text
    assert client.get("/job", job="../../x").status == 404
    assert Jobs().all() == []


def test_only_the_recipes_that_it_offers_are_opened(client, lab, tmp_path):
    text = "labctl: 1\ndescription: SECRET\nparameters:\n  SECRET: 1 V\nsteps: {}\n"
    outside = write(tmp_path, "outside.yaml", text)
    write(lab, "own.yaml", text.replace("SECRET", "mine"))
    with suppress(OSError):  # where no link can be made, its name is refused all the same
        (lab / "linked.yaml").symlink_to(outside)
    assert "set.mine" in client.get("/parameters", recipe="own.yaml").text
    for name in (str(outside), "../outside.yaml", "linked.yaml"):
        reply = client.post("/new", run_form(name, "sim-b2900"))
        assert "Choose a recipe from the list." in reply.text
        assert "SECRET" not in reply.text + client.get("/parameters", recipe=name).text


def test_users_text_stays_text(client, lab, wafer_run):
    run = shutil.copytree(wafer_run.path, lab / "runs" / "a'&b")
    edit_info(run, lambda info: info.update(label=NASTY, lot=NASTY, operator=NASTY, wafer_id=NASTY))
    write(
        lab, "r.yaml", f"labctl: 1\ndescription: x {NASTY}\nparameters:\n  a: 1 V  # {NASTY}\nsteps: {{}}\n"
    )
    pages = [
        client.get("/", lot=NASTY).text,
        client.get("/", since=NASTY).text,
        client.get("/run", run=run.name).text,
        client.get("/die", run=run.name, die="1,0").text,
        client.get("/parameters", recipe="r.yaml").text,
        client.post("/new", run_form("diode", "sim-b2900", **{"set.i_max": NASTY, "lot": NASTY})).text,
    ]
    for text in pages:
        assert "<img" not in text
        assert "&lt;img src=x" in text


def test_a_port_in_use_or_a_file_is_bad_input(client, lab):
    port = urlsplit(client.url).port
    for folder, port, why in ((lab, port, "Port"), (write(lab, "file", ""), 0, "is a file")):  # noqa: B020
        with pytest.raises(labctl.InputError, match=why), labctl.serve_console(folder, port=port):
            pass


def test_the_token_is_not_on_the_browsers_command_line(lab, monkeypatch, capsys):
    opened = []
    monkeypatch.setenv("HOME", str(lab))
    monkeypatch.setattr(console_command, "_open_browser", opened.append)

    def look(_announcement):
        url = capsys.readouterr().out.strip()
        page = Path(url2pathname(urlsplit(opened[0]).path))
        assert url.rpartition("=")[2] not in opened[0]
        assert f'content="0; url={url}"' in page.read_text()
        assert os.name == "nt" or page.parent.stat().st_mode & 0o077 == 0
        opened.append(page)

    monkeypatch.setattr(console_command, "wait_for_stop", look)
    console_command.console(lab / "runs")
    assert not opened[1].exists()
