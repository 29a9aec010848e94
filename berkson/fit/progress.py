"""A progress bar on standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn


@contextmanager
def progress_bar(label: str, total: float, show: bool) -> Iterator[Callable[[float], None]]:
    """Yield a function to call with the amount of work done so far.

    The bar appears only in a terminal or a notebook, and vanishes when the work ends.
    """
    console = Console(stderr=True)
    if not (show and (console.is_terminal or console.is_jupyter)):
        yield lambda done: None
        return
    if console.is_jupyter:
        with _notebook_bar(label, total) as update:
            yield update
        return
    columns = (TextColumn(label), BarColumn(), TaskProgressColumn(), TimeRemainingColumn())
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=total)
        yield lambda done: bar.update(task, completed=done)


@contextmanager
def _notebook_bar(label: str, total: float) -> Iterator[Callable[[float], None]]:
    # Rich's own bar needs ipywidgets in a notebook; an HTML progress element needs nothing.
    from IPython.display import display

    def show(done: float) -> dict[str, str]:
        return {"text/html": f'{label} <progress max="{total}" value="{done}"></progress>'}

    handle = display(show(0), raw=True, display_id=True)
    try:
        yield lambda done: handle.update(show(done), raw=True)
    finally:
        handle.update({"text/plain": ""}, raw=True)
