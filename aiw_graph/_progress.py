"""The progress bar of a build."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

Report = Callable[[str], None]

_LEAST_AUTOMATIC_NODES = 20_000
_AUTOMATIC_DELAY_SECONDS = 2.0
_STAGES = ("embedding", "tree", "neighbours", "weights")


def silent(stage: str) -> None:
    """A `Report` that shows nothing."""


def progress_bar(progress: bool | None, n_nodes: int) -> AbstractContextManager[Report]:
    """Gives a function to call, as often as wanted, with the name of the running stage."""
    if progress is False or (progress is None and n_nodes < _LEAST_AUTOMATIC_NODES):
        return nullcontext(silent)
    return _bar(automatic=progress is None)


@contextmanager
def _bar(automatic: bool) -> Iterator[Report]:
    from tqdm import tqdm

    with tqdm(
        total=len(_STAGES),
        desc="wavelet basis",
        bar_format="{l_bar}{bar}| {elapsed}{postfix}",
        miniters=0,
        delay=_AUTOMATIC_DELAY_SECONDS if automatic else 0,
        disable=None if automatic else False,  # None: on terminals only
    ) as bar:

        def report(stage: str) -> None:
            bar.set_postfix_str(stage, refresh=False)
            bar.update(_STAGES.index(stage) - bar.n)

        yield report
        bar.update(len(_STAGES) - bar.n)
