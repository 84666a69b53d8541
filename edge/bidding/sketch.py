"""Draws an offer with characters, for a terminal."""

from edge.bidding.preview import Preview

_WIDTH, _HEIGHT = 50, 10
_EIGHTHS = " ▁▂▃▄▅▆▇█"
_PLAIN = " ....####"


def sketch(shown: Preview, max_price: float, *, plain: bool = False) -> list[str]:
    """A column's height is the price asked there. `plain` keeps to ASCII."""
    marks = _PLAIN if plain else _EIGHTHS
    prices = [_price_at(shown, shown.volume_kw * (column + 0.5) / _WIDTH) for column in range(_WIDTH)]
    heights = [round(8 * _HEIGHT * price / max_price) for price in prices]
    lines = []
    for row in reversed(range(_HEIGHT)):
        label = f"{max_price * (row + 1) / _HEIGHT:.2f}" if row in (_HEIGHT - 1, _HEIGHT // 2 - 1) else ""
        bars = "".join(marks[min(max(height - 8 * row, 0), 8)] for height in heights)
        lines.append(f"{label:>9} |{bars}".rstrip())
    return [*lines, f"{'0':>9} +{'-' * _WIDTH}", f"{'0':>12}{f'{shown.volume_kw:.2f} kW':>{_WIDTH - 1}}"]


def _price_at(shown: Preview, kw: float) -> float:
    for segment in shown.segments:
        if kw <= segment.kw:
            return segment.price_from + (segment.price_to - segment.price_from) * kw / segment.kw
        kw -= segment.kw
    return shown.segments[-1].price_to
