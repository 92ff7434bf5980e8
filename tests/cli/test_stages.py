import io
import logging
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

from osprey_gpu.cli.log import logging_to_stderr
from osprey_gpu.cli.stages import shown_progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_a_log_gets_a_plain_line_for_each_stage_also_when_they_overlap(capsys):
    both_running = Barrier(2)

    def work(name):
        with progress.stage(name, "run01") as advance:
            both_running.wait(10)
            advance(0.5)

    with logging_to_stderr(), shown_progress() as progress, ThreadPoolExecutor(2) as pool:
        list(pool.map(work, ["read", "score"]))
    log = capsys.readouterr().err
    assert sorted(line.split()[1] for line in log.splitlines()) == sorted(progress.seconds) == ["read", "score"]
    assert "\x1b" not in log and "\r" not in log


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
