"""Where a batch of solves runs: here, on this machine's cores, or on a pool."""

from typing import Any

from pymor_ratfit.reductors.response import Response, Sample


class Workers:
    """Runs batches of solves."""

    def __init__(self, response: Response, pool: Any) -> None:
        self._response = response

    def __len__(self) -> int:
        return 1

    def solve(
        self, points: list[complex], derivative: bool, finished: dict[complex, Sample]
    ) -> None:
        """Solve at `points`, entering each result into `finished` as soon as it is known."""
        for point in points:
            finished[point] = self._response.evaluate(point, derivative)
