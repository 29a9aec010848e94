import io
import warnings

import pandas as pd
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager
from matplotlib.figure import Figure

import berkson as bk

TABLE = pd.DataFrame({"estimate": 2.0, "median": 2.0, "lower": 1.0, "upper": 3.0}, ["広島", "長崎"])


@pytest.fixture
def installed(monkeypatch):
    """The paths of the system's fonts, which are at first none."""
    own = [font for font in font_manager.fontManager.ttflist if "mpl-data" in font.fname]
    paths = []
    monkeypatch.setattr(font_manager.fontManager, "ttflist", own)
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: paths)
    return paths


def write_font(path, letters):
    builder, glyphs = FontBuilder(1000), [".notdef", "blank"]
    builder.setupGlyphOrder(glyphs)
    builder.setupCharacterMap(dict.fromkeys(map(ord, letters), "blank"))
    builder.setupGlyf({name: TTGlyphPen(None).glyph() for name in glyphs})
    builder.setupHorizontalMetrics(dict.fromkeys(glyphs, (1000, 0)))
    builder.setupHorizontalHeader(ascent=800, descent=-200)
    builder.setupNameTable({"familyName": "Invented", "styleName": "Regular"})
    builder.setupOS2()
    builder.setupPost()
    builder.save(path)
    return str(path)


def test_labels_use_an_installed_font_that_has_them(installed, tmp_path):
    installed.append(write_font(tmp_path / "invented.ttf", "広島長崎"))
    with warnings.catch_warnings(action="error"):  # Matplotlib warns of each missing letter
        ax = bk.plots.forest(TABLE, ax=Figure().subplots())
        ax.figure.savefig(io.BytesIO())
    assert [label.get_text() for label in ax.get_yticklabels()] == ["広島", "長崎"]


def test_without_such_a_font_the_remedy_is_named(installed):
    with pytest.warns(UserWarning, match="No installed font has .*広.*Noto Sans CJK"):
        bk.plots.forest(TABLE, ax=Figure().subplots())
