import io
import logging
import re
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier
from types import SimpleNamespace

from osprey_gpu.cli import stages
from osprey_gpu.cli.log import be_verbose, logging_to_stderr
from osprey_gpu.cli.stages import shown_progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_a_verbose_log_gets_a_plain_line_for_each_stage_also_when_they_overlap(capsys):
    both_running = Barrier(2)

    def work(name):
        with progress.stage(name, "run01") as advance:
            both_running.wait(10)
            advance(0.5)

    with logging_to_stderr(), shown_progress() as progress, ThreadPoolExecutor(2) as pool:
        be_verbose()
        list(pool.map(work, ["read", "score"]))
    log = capsys.readouterr().err
    assert sorted(re.findall(r"(\w+) run01: \d+\.\d s", log)) == sorted(progress.seconds) == ["read", "score"]
    assert "\x1b" not in log and "\r" not in log


def test_a_log_hears_only_of_long_stages_and_how_long_they_have_left(monkeypatch, caplog):
    now = [0.0]
    monkeypatch.setattr(stages, "time", SimpleNamespace(perf_counter=lambda: now[0]))

    def wait_for_lines(count):
        for _ in range(200):  # a thread writes them
            if len(caplog.messages) >= count:
                return
            time.sleep(0.05)

    with logging_to_stderr(), shown_progress(["a", "b"]) as progress:
        with progress.stage("read", "a"):
            now[0] += 2
        with progress.stage("score", "a") as advance:
            now[0] += 20
            advance(0.1)
            wait_for_lines(1)
        with progress.stage("tune", "a"):
            now[0] += 60
            wait_for_lines(2)
        with progress.stage("tune", "b"):
            now[0] += 10
            wait_for_lines(3)
    assert caplog.messages == [
        "score a (1 of 2): 10%, about 3 min left",
        "tune a (1 of 2): 60 s so far",
        "tune b (2 of 2): 10 s so far, about 50 s left",
    ]


def test_a_terminal_gets_bars_and_names_are_not_taken_for_markup(monkeypatch):
    terminal = Terminal()
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setenv("TERM", "xterm")
    with logging_to_stderr(), shown_progress() as progress, progress.stage("score", "[/red]run") as advance:
        advance(0.5)
        logging.getLogger("osprey_gpu.test").warning("[/red]run is blank")
        for _ in range(200):  # a thread draws the bars
            if "50%" in terminal.getvalue():
                break
            time.sleep(0.05)
    assert all(text in terminal.getvalue() for text in ("score [/red]run", "50%", "warning: [/red]run is blank"))
