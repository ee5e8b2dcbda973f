"""Reading a page as a person would, and run folders that would take long to measure."""

import json
import re
import shutil
from html.parser import HTMLParser
from xml.etree import ElementTree

from labctl.analysis.run import RunResults
from labctl.files.series import devices_in
from labctl.report.page import run_report
from labctl.runs.from_files import write_run
from labctl.store.names import RunNames
from labctl.store.reader import RunReader
from labctl.store.seal import checked_line, new_seal

from ..benches import json_lines

LABEL = "<script>document.title='ran'</script>"
LOT, WAFER = "=1+1", "</script><img src=x>"
SVG = "{http://www.w3.org/2000/svg}"


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self._words = [], []
        self.feed(re.sub(r"(?s)<(script|style)\b[^>]*>.*?</\1>", r"<\1></\1>", html))
        self.text = " ".join(" ".join(self._words).split())
        self.pictures = [ElementTree.fromstring(svg) for svg in re.findall(r"(?s)<svg .*?</svg>", html)]
        data = re.search(r'id="site-data">(.*?)</script>', html)
        self.data = json.loads(data[1]) if data else None

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)

    def handle_data(self, data):
        self._words.append(data)

    def picture(self, title):
        return next(svg for svg in self.pictures if svg.get("aria-label") == title)


def texts(svg):
    return [text.text for text in svg.iter(f"{SVG}text")]


def snapshot_of(path):
    return RunResults(RunReader(path))


def report_of(path):
    return Page(run_report(snapshot_of(path)))


def copy_of(run, folder):
    return shutil.copytree(run.path, folder / "copy")


def edit_info(path, edit):
    info = json.loads((path / "run.json").read_text())
    edit(info)
    (path / "run.json").write_text(json.dumps(info))


def extraction_report(results, out):
    """The report that `labctl extract --out` writes of these results."""
    write_run(out, devices_in(results), {}, RunNames())
    return (out / "report.html").read_text("utf-8")


def write_lines(path, entries):
    unchecked = ({key: value for key, value in entry.items() if key != "check"} for entry in entries)
    path.write_text("".join(checked_line(entry) for entry in unchecked))


def seal_again(path):
    """Makes a folder that a test has put together pass for one that labctl wrote."""
    edit_info(path, lambda info: info.update(seal=new_seal(path, info | {"seal": {}})))


def thousand_dies(run, folder, finished=1000):
    """A wafer of 40 by 25 dies at 10 s each, with Rs = 3 + col/100 ohm, but 9 ohm at die 7,7."""
    path = copy_of(run, folder)
    dies = [[col, row] for row in range(25) for col in range(40)]

    def enlarge(info):
        info["plan"]["wafer"].update(dies=dies, all_dies=dies)
        info.update(status="complete" if finished == len(dies) else "running", expected_seconds={"": 5.0})

    edit_info(path, enlarge)
    header, *entries = json_lines(path / "extractions" / "001.jsonl")
    result = entries[0]["results"][0]
    journal, log = [], [header]
    for n, (col, row) in enumerate(dies[:finished]):
        site, name = {"col": col, "row": row, "subsite": None}, f"sweeps/c{col}_r{row}"
        time = f"2020-01-01T{n // 360:02d}:{n // 6 % 60:02d}:{n % 6}0+00:00"
        journal += [
            {"time": time, "event": "attempt", "site": site, "temperature": None, "number": 1, "chuck": None},
            {"time": time, "event": "outcome", "folder": name, "outcome": "measured", "reason": ""},
        ]
        rs = {"value": 9.0 if (col, row) == (7, 7) else 3 + col / 100, "stderr": 0.01, "unit": "ohm"}
        own = result | {"site": site, "parameters": result["parameters"] | {"Rs": rs}}
        log.append({"folder": name, "subsite": "", "results": [own], "failures": []})
    journal += [{"time": time, "event": "ended", "status": "complete"}] * (finished == len(dies))
    write_lines(path / "journal.jsonl", journal)
    write_lines(path / "extractions" / "001.jsonl", log)
    seal_again(path)
    return path
