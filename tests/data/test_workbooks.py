import io
import sys
import zipfile

import openpyxl
import pandas as pd
import pytest

from rmafit.errors import RmafitError, RmafitWarning


@pytest.fixture
def book(co2):
    book = openpyxl.Workbook()
    for row in [list(co2), *co2.to_numpy().tolist()]:
        book.active.append(row)
    return book


def saved(book):
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


@pytest.mark.parametrize("decimal", [None, ","])
def test_stored_numbers_ignore_the_notation(read, book, co2, decimal):
    book.create_sheet("empty", 0)
    pd.testing.assert_frame_equal(read(saved(book), decimal=decimal), co2, check_exact=True)


def test_three_decimals(read):
    book = openpyxl.Workbook()
    for value in ("x", 1.234, 950):
        book.active.append([value])
    assert read(saved(book)).x.tolist() == [1.234, 950]


def test_title_and_offset(read, book, co2):
    book.active.move_range("A1:E85", rows=3, cols=2)
    book.active["A1"] = "Uptake"
    with pytest.warns(RmafitWarning, match="header=4"):
        pd.testing.assert_frame_equal(read(saved(book)), co2)


def test_several_sheets(read, book):
    book.create_sheet("notes", 0)["A1"] = "Read me"
    with pytest.warns(RmafitWarning, match='sheet="Sheet"'):
        assert len(read(saved(book))) == 84
    book["notes"].append(["mass", 5])
    raw = saved(book)
    with pytest.raises(RmafitError, match="'notes', 'Sheet'"):
        read(raw)
    with pytest.raises(RmafitError, match="Did you mean 'Sheet'"):
        read(raw, sheet="sheet1")
    assert len(read(raw, sheet="Sheet")) == len(read(raw, sheet=2)) == 84


def test_formulas(read, book):
    book.active["E2"] = "=4*4"
    raw = saved(book)
    with pytest.raises(RmafitError, match="E2 holds a formula"):
        read(raw)
    with zipfile.ZipFile(io.BytesIO(raw)) as old, zipfile.ZipFile(out := io.BytesIO(), "w") as new:
        for name in old.namelist():
            xml = old.read(name).replace(b"<v />", b"<v></v>").replace(b"<v/>", b"<v></v>")
            new.writestr(name, xml.replace(b"</f><v></v>", b"</f><v>16</v>"))
    assert read(out.getvalue()).uptake[0] == 16


def test_error_cell(read, book):
    book.active["E3"] = "#DIV/0!"
    with pytest.warns(RmafitWarning, match="line 3"):
        assert read(saved(book)).uptake.isna().tolist()[:3] == [False, True, False]


def test_merged_cells(read, book, co2):
    book.active.merge_cells("B2:B43")
    with pytest.warns(RmafitWarning, match="B2:B43"):
        pd.testing.assert_frame_equal(read(saved(book)), co2)


def test_hidden_rows(read, book):
    book.active.row_dimensions[5].hidden = True
    with pytest.warns(RmafitWarning, match='drop_lines="5"'):
        assert len(read(saved(book))) == 84
    assert len(read(saved(book), drop_lines="5")) == 83


def test_damaged(read, book):
    with pytest.raises(RmafitError, match="damaged"):
        read(saved(book)[:500])


def test_names_the_extra(read, book, monkeypatch):
    raw = saved(book)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(RmafitError, match=r"rmafit\[office\]"):
        read(raw)
