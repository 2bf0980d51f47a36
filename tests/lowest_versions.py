"""A short use of every dependency, at the lowest version that pyproject.toml allows.

`make test-lowest` installs those versions and names this file, which pytest does not find itself.
"""

import re
import tomllib
from importlib import metadata
from pathlib import Path

import ezdxf
import openpyxl
import pytest
from packaging.requirements import Requirement
from packaging.version import Version

import fairband
from tests.support.dashboard import ON_A_FREE_PORT, Served
from tests.support.waiting import free_port, wait_until

PROJECT = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
GAME = {"slots": 200, "channel": {"means": [[0.9, 0.5, 0.2], [0.8, 0.3, 0.4]]}}


class Seated(fairband.Policy):
    class Parameters(fairband.Parameters):
        channel: int = 1

    def run(self):
        while True:
            yield fairband.Plan(self.params.channel, 100)


def test_each_dependency_is_installed_at_its_lower_bound():
    extras = [lines for name, lines in PROJECT["optional-dependencies"].items() if name != "dev"]
    declared = [Requirement(line) for lines in (PROJECT["dependencies"], *extras) for line in lines]
    assert {one.name: [Version(metadata.version(one.name))] for one in declared} == {
        one.name: [Version(bound.version) for bound in one.specifier if bound.operator == ">="]
        for one in declared
    }


def test_a_run_over_mqtt_with_its_dashboard_and_report(cli, tmp_path):
    run = cli("run", "live", "--out", "out", *ON_A_FREE_PORT)
    dashboard = Served(run)
    wait_until(lambda: dashboard.summary.get("slots"), "slots on the dashboard")
    assert dashboard.get("/")[0] == 200
    assert re.search(r"^fairband_\w+", dashboard.get("/metrics")[1], re.MULTILINE)
    assert next(dashboard.events())
    run.process.send_signal(2)
    assert "γ*" in run.ends(0).out
    assert "Warning" not in run.err
    assert (tmp_path / "out" / "report.html").read_text().count("Regret")
    assert "Regret over time" in (tmp_path / "out" / "plots" / "regret.svg").read_text()


def test_a_floor_plan(tmp_path):
    drawing = ezdxf.new(units=6)
    drawing.modelspace().add_lwpolyline([(5, -3), (5, 3)], dxfattribs={"layer": "W"})
    drawing.saveas(tmp_path / "plan.dxf")
    channel = {"model": "geometry", "sites": [{"tx": [0, 0], "rx": [10, 0]}]}
    walls = {"floor_plan_file": str(tmp_path / "plan.dxf"), "floor_plan_layers": {"W": 7}}
    free, walled = (fairband.inspect({"channel": channel | keys})["snr_db"] for keys in ({}, walls))
    assert free[0][0] - walled[0][0] == pytest.approx(7)


def test_help_and_an_absent_docker_engine(cli):
    assert "--mqtt" in cli("run", "--help").ends(0).out
    nowhere = {"DOCKER_HOST": f"tcp://127.0.0.1:{free_port()}"}
    assert "no running Docker engine" in cli("run", "--runtime", "docker", env=nowhere).ends(3).err


def test_a_workbook_and_rician_fading(tmp_path):
    book = openpyxl.Workbook()
    for row in (["site", 11, 12], ["door", 12, 6], ["dock", 9, 3]):
        book.active.append(row)
    book.save(tmp_path / "survey.xlsx")
    channel = {"model": "survey", "file": str(tmp_path / "survey.xlsx"), "fading": "rician"}
    found = fairband.inspect({"channel": channel}, need=0.1)
    assert (found["sites"], found["assignment"]) == (["door", "dock"], [12, 11])


def test_a_table_in_windows_1252(tmp_path):
    (tmp_path / "t.csv").write_text("Ort;11;15\nBüro;0,9;0,6\nRampe;0,5;0,8\n", encoding="cp1252")
    assert fairband.inspect(tmp_path / "t.csv")["sites"] == ["Büro", "Rampe"]


def test_a_class_with_parameters_on_dask():
    from distributed import LocalCluster

    alone = fairband.sweep(GAME, seeds=2, policies=Seated, jobs=1)
    settings = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "processes": False}
    with LocalCluster(protocol="tcp", dashboard_address="127.0.0.1:0", **settings) as cluster:
        address = cluster.scheduler_address
        assert fairband.sweep(GAME, seeds=2, policies=Seated, scheduler=address) == alone
    assert alone["runs"] == 2


@pytest.mark.filterwarnings("error::UserWarning")
def test_the_environment():
    from pettingzoo.test import parallel_api_test

    parallel_api_test(fairband.parallel_env(GAME), num_cycles=50)
