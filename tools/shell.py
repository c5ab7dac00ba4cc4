"""Run one notebook in this process, and collect the outputs that a Jupyter kernel would send.

IPython runs the cells directly. With no kernel to start and no messages to wait for, none can be lost.
"""

import faulthandler
import io
import os
import sys
import traceback
from base64 import b64encode
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import matplotlib
import nbformat
import pandas as pd
from IPython.core.displayhook import DisplayHook
from IPython.core.displaypub import DisplayPublisher
from IPython.core.interactiveshell import InteractiveShell
from nbformat.v4 import new_output
from traitlets.config import Config

from tools.plain_tables import plain_table

WIDGET = "application/vnd.jupyter.widget-view+json"


class Stream(io.TextIOBase):
    """Gathers all that a cell prints into one output."""

    encoding = "utf-8"

    def __init__(self, name, outputs):
        self.output, self.outputs = new_output("stream", name=name), outputs

    def write(self, text):
        if text and not self.output.text:
            self.outputs.append(self.output)
        self.output.text += text
        return len(text)


class LastValue(DisplayHook):
    def write_output_prompt(self):
        pass

    def write_format_data(self, data, metadata=None):
        self.shell.store("execute_result", data, metadata)

    def finish_displayhook(self):
        self._is_active = False


class Displayed(DisplayPublisher):
    def publish(self, data, metadata=None, *_, **__):
        self.shell.store("display_data", data, metadata)

    def clear_output(self, wait=False):
        pass


class Shell(InteractiveShell):
    def run(self, source):
        """Return a cell's outputs. If it fails, even in a widget's callback, raise."""
        self.outputs, self.failure = [], None
        with (
            redirect_stdout(Stream("stdout", self.outputs)),
            redirect_stderr(Stream("stderr", self.outputs)),
        ):
            result = self.run_cell(source, store_history=True)
        if error := result.error_before_exec or result.error_in_exec or self.failure:
            trace = "".join(traceback.format_exception(error))
            raise RuntimeError(f"this cell failed:\n\n{source}\n\n{trace}")
        if any(WIDGET in output.get("data", {}) for output in self.outputs):
            note = {"text/plain": "Run the notebook to use the sliders."}
            return [new_output("display_data", note)]
        return self.outputs

    def store(self, kind, data, metadata):
        data = {
            form: b64encode(value).decode() if isinstance(value, bytes) else value
            for form, value in data.items()
        }
        self.outputs.append(new_output(kind, data, metadata=metadata or {}))

    def showtraceback(self, exc_tuple=None, *_, **__):
        self.failure = (exc_tuple or sys.exc_info())[1]

    def enable_gui(self, gui=None):
        pass


def execute(path: Path, time_limit: float) -> nbformat.NotebookNode:
    """Return the notebook with fresh outputs. The process is fit for nothing else afterwards."""
    # This prints where the notebook is stuck and ends the process, even inside compiled code.
    faulthandler.dump_traceback_later(time_limit, exit=True)
    os.chdir(path.parent)
    # A progress bar would differ on every run, and the width of --help with the terminal.
    os.environ.update(TQDM_DISABLE="1", COLUMNS="80")
    shell = Shell.instance(
        config=Config(HistoryManager={"enabled": False}),
        displayhook_class=LastValue,
        display_pub_class=Displayed,
    )
    # What Matplotlib and pandas choose when they find themselves in a kernel.
    matplotlib.rcParams["backend"] = "module://matplotlib_inline.backend_inline"
    pd.options.display.max_columns = 20
    shell.display_formatter.formatters["text/html"].for_type(pd.DataFrame, plain_table)

    notebook = nbformat.read(path, as_version=4)
    cells = [c for c in notebook.cells if c.cell_type == "code" and c.source.strip()]
    for count, cell in enumerate(cells, 1):
        cell.execution_count, cell.outputs = count, shell.run(cell.source)
        for output in cell.outputs:
            if output.output_type == "execute_result":
                output.execution_count = count
    # These differ from run to run or machine to machine, and would clutter every diff.
    notebook.metadata.language_info = {"name": "python"}
    notebook.metadata.pop("widgets", None)
    return notebook
