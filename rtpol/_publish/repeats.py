"""What a subscriber has already had. Delivery is at least once, so anything may come again."""

import bisect
from collections import OrderedDict

_MOST_IDS = 100_000
_MOST_STRETCHES = 1000


class SeenRevisions:
    """The latest revision of the most recent ids."""

    def __init__(self) -> None:
        self._latest: OrderedDict[str, int] = OrderedDict()

    def is_news(self, key: str, revision: int) -> bool:
        if revision <= self._latest.get(key, -1):
            return False
        self._latest[key] = revision
        self._latest.move_to_end(key)
        if len(self._latest) > _MOST_IDS:
            self._latest.popitem(last=False)
        return True


class Coverage:
    """The stretches of one channel that have come. A repeat may be cut into other records than the first copy was."""

    def __init__(self) -> None:
        self._edges_ns: list[int] = []  # each stretch's start, then its end

    def claim(self, start_ns: int, count: int, period_ns: float) -> list[slice]:
        """Which of these samples are new. They then count as having come."""
        edges, end_ns = self._edges_ns, start_ns + round(count * period_ns)
        slack_ns = round(period_ns / 2)  # stretches that nearly touch become one
        first, last = bisect.bisect_left(edges, start_ns - slack_ns), bisect.bisect_right(edges, end_ns + slack_ns)
        first, last = first - first % 2, last + last % 2
        met = edges[first:last]
        cuts = [min(max(round((edge_ns - start_ns) / period_ns), 0), count) for edge_ns in (start_ns, *met, end_ns)]
        edges[first:last] = [min([start_ns, *met]), max([end_ns, *met])]
        del edges[: -2 * _MOST_STRETCHES]
        return [slice(begin, end) for begin, end in zip(cuts[::2], cuts[1::2], strict=True) if begin < end]
