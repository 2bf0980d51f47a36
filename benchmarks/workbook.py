"""The CPU time that it takes to read a workbook, as its log gets ten times as long."""

import argparse
import random
import tempfile
import time
from pathlib import Path

import openpyxl

import fairband
from benchmarks.common import print_table


def write_log(path: Path, rows: int) -> None:
    rng, book = random.Random(1), openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("Log")
    sheet.append(["node", "channel", "seq", "rssi", "crc_ok"])
    for row in range(rows):
        site, channel, number = f"node {row % 8}", 11 + row // 8 % 16, row // 8
        sheet.append([site, channel, number, rng.randint(-90, -60), int(rng.random() < 0.95)])
    book.save(path)


def seconds_to_read(path: Path) -> float:
    channel = {"model": "survey", "file": path, "noise_floor_dbm": -95, "reward": "snr"}
    start = time.process_time()
    fairband.inspect({"channel": channel})
    return time.process_time() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=24_000, help="of the shorter log")
    rows = parser.parse_args().rows
    seconds = {}
    with tempfile.TemporaryDirectory() as folder:
        for length in (128, rows, 10 * rows):  # the first only pays for the imports
            write_log(path := Path(folder, f"{length}.xlsx"), length)
            seconds[length] = seconds_to_read(path)
    print_table(
        ["rows", "CPU seconds", "over the shorter"],
        [
            [f"{length:,}", f"{seconds[length]:.2f}", f"{seconds[length] / seconds[rows]:.1f}"]
            for length in (rows, 10 * rows)
        ],
    )


if __name__ == "__main__":
    main()
