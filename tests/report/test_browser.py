"""The pages in a real browser, from their files."""

import json
import os
import re
import subprocess

from lxml import html

from tests.report.gallery import NAMES, STUDIES
from tests.studies import need

# The report has no script, so a page around it does the measuring.
MEASURE = """
function measure(frame) {
  const page = frame.contentDocument, faults = [];
  if (page.documentElement.scrollWidth > frame.clientWidth) faults.push("wider than the window");
  if (page.scripts.length) faults.push("has a script");
  for (const entry of frame.contentWindow.performance.getEntriesByType("resource")) faults.push("loads " + entry.name);
  for (const svg of page.querySelectorAll("figure svg")) {
    const box = svg.getBoundingClientRect();
    const texts = [...svg.querySelectorAll("text")].map(text => [text.textContent, text.getBoundingClientRect()]);
    if (box.height < 100) faults.push("a figure is " + box.height + " px high");
    texts.forEach(([words, a], place) => {
      if (a.left < box.left - 1 || a.right > box.right + 1 || a.top < box.top - 1 || a.bottom > box.bottom + 1)
        faults.push("cut off: " + words);
      for (const [other, b] of texts.slice(0, place))
        if (Math.min(a.right, b.right) - Math.max(a.left, b.left) > 2
            && Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > 3) faults.push(words + " covers " + other);
    });
  }
  return {name: frame.name, faults, figures: page.querySelectorAll("figure svg").length, text: page.body.innerText,
          lead: page.querySelector(".lead").getBoundingClientRect().top};
}
onload = () => {
  const found = JSON.stringify([...document.querySelectorAll("iframe")].map(measure));
  document.querySelector("pre").textContent = found;
};
"""


def chromium(tmp_path, *arguments):
    quiet = "gpu quic background-networking component-update sync"
    flags = ["--headless", "--no-first-run", *(f"--disable-{each}" for each in quiet.split())]
    flags += [f"--user-data-dir={tmp_path / 'browser'}", *["--no-sandbox"] * (os.geteuid() == 0)]
    return subprocess.run([need("chromium"), *flags, *arguments], capture_output=True, check=True, timeout=240).stdout


def test_every_page_is_readable_on_a_desk_and_on_a_phone(gallery, tmp_path):
    need("chromium")
    frames = []
    for name in STUDIES:
        alone = tmp_path / f"{name}.html"  # As it is sent: without its folder.
        alone.write_bytes((gallery(name)[0].results / "report.html").read_bytes())
        widths = (1000, 380) if name in ("names", "dated", "ppse") else (1000,)
        frames += [f'<iframe name="{name}" src="{alone.name}" width="{width}"></iframe>' for width in widths]
    (tmp_path / "all.html").write_text(f'<meta charset="utf-8"><pre></pre>{"".join(frames)}<script>{MEASURE}</script>')
    shown = chromium(tmp_path, "--allow-file-access-from-files", "--dump-dom", (tmp_path / "all.html").as_uri())
    pages = json.loads(html.fromstring(shown.decode()).findtext(".//pre"))
    assert len(pages) == len(frames)
    assert [(page["name"], fault) for page in pages for fault in page["faults"]] == []
    for page in pages:
        assert page["figures"] == len(gallery(page["name"])[1].figures)
        assert page["lead"] < 250
        assert page["name"] != "names" or all(name in page["text"] for name in NAMES)


def test_it_prints_on_a_few_pages(gallery, tmp_path):
    need("chromium")
    chromium(tmp_path, f"--print-to-pdf={tmp_path / 'out.pdf'}", (gallery("line")[0].results / "report.html").as_uri())
    assert 2 <= len(re.findall(rb"/Type /Page\b", (tmp_path / "out.pdf").read_bytes())) <= 4
