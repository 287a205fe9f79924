"""An operator's page open in Chromium, and Prometheus's requests, while the gateway is measured."""

import os
import shutil
import signal
import subprocess
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import click

SCRAPE_S = 5.0
_FLAGS = (
    "--headless --disable-gpu --no-first-run --disable-background-networking --disable-sync"
    " --disable-component-update --no-proxy-server --remote-debugging-port=0"
    " --window-size=1920,1080"
)


@contextmanager
def watching(url: str, folder: Path) -> Iterator[list[int]]:
    """Gives the size of each scrape so far."""
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        raise click.UsageError("--watch needs chromium on the PATH")
    as_root = ["--no-sandbox"] if os.geteuid() == 0 else []
    command = [chromium, *_FLAGS.split(), *as_root, f"--user-data-dir={folder / 'browser'}", url]
    scrapes: list[int] = []
    stop = threading.Event()

    def scrape() -> None:
        while not stop.wait(SCRAPE_S):
            with build_opener(ProxyHandler({})).open(f"{url}/metrics", timeout=60) as reply:
                scrapes.append(len(reply.read()))

    scraper = threading.Thread(target=scrape)
    with subprocess.Popen(command, stderr=subprocess.DEVNULL, start_new_session=True) as browser:
        scraper.start()
        try:
            yield scrapes
        finally:
            stop.set()
            scraper.join()
            os.killpg(browser.pid, signal.SIGKILL)
