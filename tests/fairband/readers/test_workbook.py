"""A workbook is read as its user sees it."""

import datetime
import zipfile

import openpyxl
import pytest

from airlink.errors import InputError
from fairband.readers.formats.number_formats import show_number
from fairband.readers.notes import ReadingNote
from fairband.readers.table import read_table
from fairband.readers.values import ReadingKeys

GRID = [["site", 11, 15, 20], ["hall", 30, 5, 7], ["lab", 8, 25, 9]]
SNR = [row[1:] for row in GRID[1:]]
LOG = [["hall", 11, 30], ["hall", 15, 5], ["lab", 11, 8], ["lab", 15, 25]]


class Book:
    def __init__(self, path, rows, merged):
        self.path, self.book = path, openpyxl.Workbook()
        self.sheet = self.book.active
        for row in rows:
            self.sheet.append(row)
        for cells in merged:
            self.sheet.merge_cells(cells)

    def read(self, *edits, wanted="snr", **keys):
        """Each edit replaces some XML, to write what openpyxl does not."""
        self.book.save(self.path)
        with zipfile.ZipFile(self.path) as archive:
            parts = {name: archive.read(name).decode() for name in archive.namelist()}
        parts = {name: text.replace(" />", "/>") for name, text in parts.items()}
        for old, new in edits:
            assert any(old in text for text in parts.values())
            parts = {name: text.replace(old, new) for name, text in parts.items()}
        with zipfile.ZipFile(self.path, "w") as archive:
            for name, text in parts.items():
                archive.writestr(name, text)
        return read_table(self.path, ReadingKeys(wanted, **keys))


@pytest.fixture
def book(tmp_path):
    return lambda rows=GRID, *merged: Book(tmp_path / "w.xlsx", rows, merged)


def doubts(table):
    return " ".join(note for note in table.sheet.notes() if not isinstance(note, ReadingNote))


@pytest.mark.parametrize(
    ("rows", "merged", "values"),
    [
        (GRID, ["B2:D2"], [[30, 30, 30], SNR[1]]),
        (GRID, ["B2:D3"], [[30] * 3] * 2),
        (GRID, ["D2:XFD1048576"], [[30, 5, 7], [8, 25, 7]]),
        ([["Survey"], *GRID], ["A1:D1"], SNR),
        ([["Survey"], [], *GRID], ["A1:D2"], SNR),
        ([["site", "Channel"], *GRID], ["A1:A2", "B1:D1"], SNR),
        ([GRID[0], [], *GRID[1:]], [f"{c}1:{c}2" for c in "ABCD"], SNR),
        ([[*r[:2], None, *r[2:]] for r in GRID], [f"B{n}:C{n}" for n in "123"], SNR),
        ([["node", "channel", "snr"], *LOG], ["A2:A3", "A4:A5"], [[30, 5], [8, 25]]),
        (
            [["node", "channel", "Level"], [None, None, "rssi", "noise"]]
            + [[site, channel, snr - 90, -90] for site, channel, snr in LOG],
            ["A1:A2", "B1:B2", "C1:D1", "D3:D6"],
            [[30, 5], [8, 25]],
        ),
    ],
)
def test_merged_cells(book, rows, merged, values):
    made = book(rows)
    cells = "".join(f'<mergeCell ref="{one}"/>' for one in merged)
    table = made.read(("</sheetData>", f"</sheetData><mergeCells>{cells}</mergeCells>"))
    assert (table.site_names, table.values) == (["hall", "lab"], values)


def test_hidden_rows_and_columns_are_left_out_and_named(book):
    made = book([GRID[0], ["old", 1, 1, 1], *GRID[1:]])
    made.sheet.row_dimensions[2].hidden = made.sheet.column_dimensions["C"].hidden = True
    table = made.read()
    assert (table.channel_numbers, table.values) == ([11, 20], [[30, 7], [8, 9]])
    assert "1 hidden or filtered row: 2." in doubts(table) and "hidden column: C." in doubts(table)
    assert "blank" not in doubts(table)
    made.sheet["D4"] = "nine"
    with pytest.raises(InputError, match=r"line 4, column 4: 'nine'.*hidden column: C"):
        made.read()


def test_a_merged_name_shows_though_a_filter_hides_its_first_row(book):
    made = book([["node", "channel", "snr"], *LOG], "A2:A3", "A4:A5")
    made.sheet.auto_filter.ref = "A1:C5"
    made.sheet.row_dimensions[2].hidden = made.sheet.row_dimensions[4].hidden = True
    table = made.read()
    assert (table.site_names, table.values) == (["hall", "lab"], [[5], [25]])


def stored(formula, value):
    return f"<f>{formula}</f><v/>", f"<f>{formula}</f><v>{value}</v>"


def test_formulas(book):
    made = book([GRID[0], ["hall", "=1+29", "=5-5", 7], GRID[2]])
    zeros, calculated = (stored("1+29", 0), stored("5-5", 0)), (' fullCalcOnLoad="1"', "")
    with pytest.raises(InputError, match="cell B2 was never calculated"):
        made.read(*zeros)
    assert "gives 0, as one that was never calculated" in doubts(made.read(*zeros, calculated))
    assert "C2 is the first" in doubts(made.read(stored("1+29", 30), zeros[1]))
    table = made.read(stored("1+29", 30), zeros[1], calculated)
    assert (table.values[0], doubts(table)) == ([30, 0, 7], "")
    table = made.read(stored("1+29", 30), ('<c r="C2"', '<c r="C2" t="str"'))
    assert table.values[0] == [30, None, 7]
    assert book([*GRID, ["Average", "=1", "=1", "=1"]]).read(stored(1, 0)).values == SNR


def test_errors_and_times_are_no_data(book):
    assert "A3 shows #REF!" in doubts(book([*GRID[:2], ["#REF!", 1, 2, 3]]).read())
    for cell in ("#DIV/0!", datetime.date(2024, 5, 1), datetime.time(12)):
        with pytest.raises(InputError, match=r"line 3, column 3: .* is not a number"):
            book([*GRID[:2], ["lab", 1, cell, 3]]).read()


@pytest.mark.parametrize(
    ("value", "number_format", "shown"),
    [
        (70, '-0" dBm"', ("-70 dBm", None)),
        (70.25, '"−"0.0_)', ("-70.25", None)),
        (-70, "0;[Red]\\-0\\ \\d\\B", ("-70 dB", None)),
        (-70, "#,##0_);(#,##0)", ("-70", None)),
        (1e-7, "0.00%", ("0.00001%", None)),
        (50, "0\\%", ("50%", None)),
        (2412000000, '0.0,," MHz"', ("2412 MHz", None)),
        (2412000000, '[<1000]0;0,,," GHz"', ("2.412 GHz", None)),
        (705, "\\-0\\.0", ("-70.5", None)),
        (11, '"ch"General', ("ch11", None)),
        (0.002, "0.00E+00", ("0.002", None)),
        (5, '0" mW"', ("5 mW", None)),
        (5, '0" lost"', ("5", "5 lost")),
        (0, '0;-0;"-"', ("0", "-")),
    ],
)
def test_number_formats(value, number_format, shown):
    assert show_number(value, number_format) == shown


def test_formats_reach_the_table(book):
    made = book()
    for row in made.sheet["B1:D3"]:
        for cell in row:
            cell.number_format = '0" dB"'
    made.sheet["B3"].number_format, made.sheet["C3"].number_format = "-0", ";;;"
    table = made.read()
    assert (table.channel_numbers, table.values) == ([11, 15, 20], [SNR[0], [-8, 25, 9]])
    assert "C3 shows '' and was read as 25" in doubts(table)
    made = book([["site", 11, 15], ["hall", 0.9, 1e-7]])
    made.sheet["C2"].number_format = "0%"
    assert made.read(wanted="means").values == [[0.9, 1e-7]]


def test_one_table_among_notes_and_hidden_sheets_needs_no_key(book):
    made = book([["Measured by Kim"], ["Power, dBm", 14], ["Date", datetime.date(2024, 5, 1)]])
    for name in ("Old", "Data"):
        sheet = made.book.create_sheet(name)
        for row in GRID[: 2 if name == "Old" else 3]:
            sheet.append(row)
    with pytest.raises(InputError, match=r"Choose one with channel\.sheet"):
        made.read()
    made.book["Old"].sheet_state = "hidden"
    table = made.read()
    assert table.values == SNR
    assert "'Data' was read, and not 'Sheet' (notes) and 'Old' (hidden)" in str(table.sheet.notes())
    assert made.read(sheet="Old").values == SNR[:1]


@pytest.mark.parametrize("cell", ["A250001", "ALM1", "ALL200000"])
def test_a_far_cell_is_refused_for_the_limits(book, cell):
    made = book()
    made.sheet[cell] = 1
    with pytest.raises(InputError, match="more than the limit of 250,000 lines"):
        made.read()
