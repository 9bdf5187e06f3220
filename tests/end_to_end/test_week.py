"""A week over three sites, planned and flown at today's date, with nothing written by hand."""

import json
from pathlib import Path

import sepp
from qdg.geodesy import distance_m

WEEK = Path(__file__).parents[2] / "examples" / "week.toml"


def test_a_planned_week_gives_one_report_of_all_three_sites(run_sepp, tmp_path):
    script, out = tmp_path / "week.sepp", tmp_path / "week"
    world = ("--scenario", WEEK, "--clock", "now")
    planned = run_sepp("plan", *world, "--for", "7d", "--max-passes", 3, "--out", script)
    assert (planned.code, planned.err) == (0, "")
    flown = run_sepp("run", script, *world, "--contacts", "strict", "--out", out, "--json")
    assert flown.code == 0, flown.err
    assert " ! " not in flown.err
    assert "The orbit is made up" in flown.err

    result = json.loads(flown.out)
    assert (len(result["emitters"]), result["never_ran"]) == (3, [])
    assert result["acquisitions"] == 27 * script.read_text("utf-8").count(" ACQUIRE ")
    page = (out / "report.html").read_text("utf-8")
    for site in sepp.load_scenario(WEEK).emitters:
        (fix,) = [
            each
            for each in result["emitters"]
            if distance_m(site.lat_deg, site.lon_deg, each["lat_deg"], each["lon_deg"]) < 500
        ]
        assert fix["mirror"] is None
        assert f"locate: {fix['lat_deg']:.5f}° N  {fix['lon_deg']:.5f}° E, semi-axes" in flown.err
        assert site.name in page
