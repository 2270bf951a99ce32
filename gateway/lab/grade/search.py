"""Finds where something stops working, by halving, on equipment that may also fail by chance."""

from collections.abc import Awaitable, Callable, Sequence


async def last_that_works(
    works: Callable[[int], Awaitable[bool]],
    good: int,
    limit: int,
    *,
    failed: Sequence[int] = (),
    repeats: Callable[[], int] = lambda: 1,
) -> int:
    """The furthest whole number from `good`, which works, toward `limit`.

    A success is believed at once. A failure, such as those that have `failed` already, stands only if the
    search ends beside it and it then fails `repeats` times more.
    """
    step = 1 if limit > good else -1
    failures, repeated = sorted(failed, key=lambda each: -abs(each - good)), 0
    while good != limit and repeated < repeats():
        bad = failures[-1] if failures else limit + step
        trial = good + step * max(1, abs(bad - good) // 2)
        if await works(trial):
            good, repeated = trial, 0
            failures = [each for each in failures if each != trial]
        elif trial == bad:
            repeated += 1
        else:
            failures.append(trial)
    return good
