"""Draws seconds as groups of horizontal bars."""

COLOURS = ("#0b6fa4", "#9aa5ad", "#d9a441")
FONT = 'font-family="sans-serif" font-size="12"'
LEFT, LONGEST, BAR, TOP = 90, 520, 16, 62


def bars(title: str, solvers: list[str], seconds: dict[str, list[float]]) -> str:
    """An SVG document with a group for each problem and a bar for each solver."""
    group = BAR * (len(solvers) + 1)
    width, height = LEFT + LONGEST + 70, TOP + group * len(seconds)
    unit = LONGEST / max(map(max, seconds.values()))
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {height}" width="{width}" {FONT}>',
        f'<rect width="{width}" height="{height}" fill="white"/>',
        f'<text x="{LEFT}" y="22" font-size="14" font-weight="bold">{title}</text>',
    ]
    for k, solver in enumerate(solvers):
        parts.append(f'<rect x="{LEFT + 150 * k}" y="35" width="12" height="12" fill="{COLOURS[k]}"/>')
        parts.append(f'<text x="{LEFT + 150 * k + 18}" y="45">{solver}</text>')
    for row, (name, times) in enumerate(seconds.items()):
        top = TOP + group * row
        parts.append(f'<text x="{LEFT - 8}" y="{top + BAR * len(solvers) // 2 + 3}" text-anchor="end">{name}</text>')
        for k, time in enumerate(times):
            y, length = top + BAR * k, unit * time
            parts.append(f'<rect x="{LEFT}" y="{y}" width="{length:.1f}" height="{BAR - 2}" fill="{COLOURS[k]}"/>')
            parts.append(f'<text x="{LEFT + length + 5:.1f}" y="{y + 11}">{time:.2f} s</text>')
    return "\n".join([*parts, "</svg>\n"])
