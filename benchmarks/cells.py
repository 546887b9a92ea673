"""The text of the page's tables."""


def table(headers, rows):
    return "\n".join("| " + " | ".join(line) + " |" for line in [headers, ["---"] * len(headers), *rows])


def duration(span):
    return f"{1e3 * span:.3g} ms" if span < 0.9995 else f"{span:.3g} s"


def verdict(aim, met):
    return f"{aim}: {'met' if met else '**missed**'}"
