"""A progress bar on standard error, which appears only once a task has taken a while."""

import sys
from typing import Any

from tqdm import tqdm


def progress_bar(task: str, unit: str, show: bool, total: int | None = None, done: int = 0) -> Any:
    watched = sys.stderr.isatty() or "ipykernel" in sys.modules
    # Left unset, `disable` follows the variable TQDM_DISABLE, as it does in the workers of a batch.
    quiet: dict[str, Any] = {} if show else {"disable": True}
    interval = 0.2 if watched else 10.0
    return tqdm(desc=task, unit=unit, total=total, initial=done, delay=2, mininterval=interval, leave=False, **quiet)
