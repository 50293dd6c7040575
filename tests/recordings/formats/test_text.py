"""CSV and other text, as other programs write it."""

from pathlib import Path

import pytest

from foha_dist import InputError
from tests.recordings.formats.samples import PAIRS, TEXTS, X, read


@pytest.mark.parametrize("name", TEXTS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_text(name, encoding):
    Path("x.csv").write_text(TEXTS[name], encoding=encoding)
    assert read("x.csv") == pytest.approx(X, abs=1e-5)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (TEXTS["matlab"][:-20], "line 60 has 2 values"),
        (TEXTS["pairs"].replace(str(PAIRS[9, 2]), "n/a", 1), "`n/a` is not a number"),
        ("1,234;5;6\n" * 9, "decimals or thousands"),
        ("1.234;5;6\n" * 9, "decimals or thousands"),
        ("(1.5),5,6\n" * 9, "positive or negative"),
        (TEXTS["pairs"] + "#DIV/0!,1,2,3,4,5\n", "line 61"),
        ("ch2,ch1,ch3\n" + TEXTS["matlab"], "--channels 1,0,2"),
        ("just words\n", "no table"),
        ("", "empty"),
    ],
)
def test_text_that_cannot_be_trusted(text, cause):
    Path("x.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        read("x.csv")
