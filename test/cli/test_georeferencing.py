import json
import subprocess
import sys

import laspy
import numpy as np
import pytest
from pyproj import Transformer
from shared_data import real

from benchmarks.georeferencing import BAD_SKY, errors
from lidarmap_ros import read_survey
from lidarmap_ros.core.geodesy import Datum
from lidarmap_ros.evaluation.trajectory import rms
from lidarmap_ros.sim.files import write_simulation
from lidarmap_ros.sim.navigation import Sky
from lidarmap_ros.sim.simulation import Simulation

AS_MEASURED = ("--no-refine", "--no-clean", "--resolution", 0)


@pytest.fixture(scope="module")
def short_drive(tmp_path_factory):
    """South of the equator, on the border between two UTM zones."""
    simulation = Simulation("street", 1, duration_s=5, datum=Datum(-33.9, 17.9999, 50.0), ins=True)
    folder = tmp_path_factory.mktemp("street")
    write_simulation(simulation, folder)
    return folder / "bag", simulation


@pytest.mark.parametrize(
    ("options", "code"), [((), 32733), (("--odometry", "ins", "--crs", "EPSG:32734"), 32734)]
)
def test_the_map_and_the_route_lie_on_the_earth(lidarmap, short_drive, tmp_path, options, code):
    status, output = lidarmap("map", short_drive[0], "--out", tmp_path, *AS_MEASURED, *options)
    assert status == 0, output
    poses_m, points_m = errors(tmp_path, *short_drive)
    assert rms(poses_m) < 0.05
    assert np.median(points_m) < 0.06
    survey = read_survey(tmp_path)
    assert survey.report["crs"] == f"EPSG:{code}"
    with laspy.open(survey.cloud_path) as reader:
        assert reader.header.parse_crs().to_epsg() == code

    (feature,) = json.loads((tmp_path / "route.geojson").read_text())["features"]
    longitudes, latitudes, heights = np.transpose(feature["geometry"]["coordinates"])
    route_m = short_drive[1].datum.to_enu(np.column_stack([latitudes, longitudes, heights]))
    true_m = short_drive[1].truth.at(survey.trajectory.stamps_ns)[:, :3, 3]
    assert np.abs(route_m - true_m).max() < 0.1


def test_a_few_fixes_give_a_local_map(lidarmap, tmp_path):
    write_simulation(Simulation("street", 1, duration_s=1.2, sky=Sky(outages_s=((0.5, 9),))), tmp_path)
    out = tmp_path / "survey"
    status, output = lidarmap("map", tmp_path / "bag", "--out", out, "--crs", "EPSG:32633", *AS_MEASURED)
    assert status == 0
    assert "local frame" in output
    assert "--crs EPSG:32633 was not applied" in output
    survey = read_survey(out)
    assert (survey.report["datum"], survey.report["crs"]) == (None, None)
    assert laspy.read(survey.cloud_path).header.parse_crs() is None
    assert not (out / "route.geojson").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--crs EPSG:4326", "not a map grid"),
        ("--crs EPSG:32733 --no-gnss", "--crs needs GNSS"),
        ("--odometry ins --no-gnss", "ins needs GNSS"),
    ],
)
def test_what_cannot_work_is_refused_before_tracking(lidarmap, short_drive, tmp_path, options, message):
    status, output = lidarmap("map", short_drive[0], "--out", tmp_path / "new", *options.split())
    assert (status, "Tracking" in output, (tmp_path / "new").exists()) == (2, False, False)
    assert message in output


@pytest.mark.long
def test_800_m_of_street_with_an_outage_and_multipath(lidarmap, tmp_path):
    simulation = Simulation("street", 0, sky=BAD_SKY)
    write_simulation(simulation, tmp_path)
    assert lidarmap("map", tmp_path / "bag", "--out", tmp_path / "survey")[0] == 0
    poses_m, points_m = errors(tmp_path / "survey", tmp_path / "bag", simulation)
    assert rms(poses_m) <= 0.05
    assert rms(points_m) <= 0.05


@pytest.mark.long
@pytest.mark.parametrize(("options", "bound_m"), [("auto", 0.5), ("ins", 0.5), ("ins --no-refine", 0.05)])
def test_kitti_in_its_raw_layout(lidarmap, tmp_path, options, bound_m):
    """The fixes claim 0.2 m. Refinement gives the route the scans' shape, which differs by about that."""
    subprocess.run([sys.executable, real("unpack_kitti"), tmp_path / "raw"], check=True)
    status, output = lidarmap(
        "map", tmp_path / "raw", "--out", tmp_path / "survey", "--odometry", *options.split()
    )
    assert status == 0, output
    survey = read_survey(tmp_path / "survey")
    oxts = np.array([np.loadtxt(path)[:3] for path in sorted(tmp_path.glob("raw/*/*/oxts/data/*.txt"))])
    (times,) = tmp_path.glob("raw/*/*/oxts/timestamps.txt")
    stamps_ns = np.array(times.read_text().splitlines(), "datetime64[ns]").astype(np.int64)
    antennas_m = (survey.trajectory.at(stamps_ns[:-1]) @ survey.rig.gnss.T_base_sensor)[:, :3, 3]
    fixes_m = Datum(*survey.report["datum"]).to_enu(oxts[:-1])  # the last fix comes after the last scan
    assert rms(np.linalg.norm(fixes_m - antennas_m, axis=1)) < bound_m

    cloud = laspy.read(survey.cloud_path)
    to_grid = Transformer.from_crs(4326, cloud.header.parse_crs(), always_xy=True)
    for place in np.column_stack([*to_grid.transform(oxts[:, 1], oxts[:, 0]), oxts[:, 2]])[20:-20:20]:
        offsets_m = cloud.xyz[::10] - place
        below_m = offsets_m[np.hypot(*offsets_m[:, :2].T) < 1, 2]
        assert np.median(below_m) == pytest.approx(-0.93, abs=0.2)  # the OXTS's height over the road
