"""Lines, rings and labels in SVG, at places that are complex numbers."""

from html import escape

import numpy as np

from otsengine.support.arrays import Complexes

WIDTH, TALLEST, MARGIN = 600, 520, 30
LONGEST_LABEL, HALF_LETTER = 22, 3.4  # letters, and half the width of one


def segments(ends: Complexes, decimals: int = 1) -> str:
    n = f".{decimals}f"
    return "".join(f"M{a.real:{n}} {a.imag:{n}}L{b.real:{n}} {b.imag:{n}}" for a, b in ends)


def ring(centre: complex, radius: float) -> str:
    half = f"a{radius:.1f} {radius:.1f} 0 1 0 "
    start = f"M{centre.real - radius:.1f} {centre.imag:.1f}"
    return f"{start}{half}{2 * radius:.1f} 0{half}{-2 * radius:.1f} 0"


def tag(name: str, a: complex, b: complex) -> str:
    """A switched branch's name, beside its middle."""
    side = 1j * np.exp(1j * np.angle(b - a))
    clear = 9 + HALF_LETTER * min(len(name), LONGEST_LABEL) * abs(side.real)
    return text_at("tag", name, (a + b) / 2 + clear * side)


def text_at(kind: str, text: str, at: complex, longest: int = LONGEST_LABEL) -> str:
    """Cut short, and moved in from the edges."""
    text = text if len(text) <= longest else f"{text[: longest - 1]}…"
    x = np.clip(at.real, HALF_LETTER * len(text), WIDTH - HALF_LETTER * len(text))
    return f'<text class="{kind}" x="{x:.1f}" y="{max(at.imag, 6):.1f}">{escape(text)}</text>'
