import pickle
import re
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from qdg.errors import InputError
from qdg.utc import format_utc, parse_utc_us
from sepp_sim.scenario import Scenario, built_in_names, load_scenario
from sepp_sim.validation import keys_of
from sepp_sim.world import World
from tests.sim.listening import OTHER_TLE

ROOT = Path(__file__).parents[2]
SAMPLE = ROOT / "tests" / "samples" / "scenario-v1.toml"
BASE = 'base = "bleik"\n'
OWN_TLE = f"satellite.tle = {list(OTHER_TLE)}\n"


@pytest.fixture
def load_text(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "mine.toml").write_bytes(text.encode(encoding))
        return load_scenario(tmp_path / "mine.toml")

    return load


def dotted_keys(model, prefix=""):
    for key, table in keys_of(model).items():
        yield prefix + key
        if table:
            listed = key in ("emitters", "stations", "faults", "spurs", "waypoints")
            yield from dotted_keys(table, f"{prefix}{key}.{'0.' * listed}")


def test_version_one_is_still_read():
    scenario = load_scenario(SAMPLE)
    sweeper, hopper = scenario.emitters
    assert (scenario.seed, format_utc(scenario.start_us)) == (7, "2025-09-12T11:30:00Z")
    assert (scenario.plan.period_s, scenario.plan.duration_s) == (30, 0.1)
    assert (scenario.receiver.center_hz, scenario.antennas.baseline_m) == (1176.5e6, 0.11)
    assert (sweeper.eirp_w, sweeper.sweep_s, hopper.cn0_dbhz) == (10, 12e-6, 45)
    assert (scenario.stations[0].name, scenario.link.bit_rate) == ("Tromsø", 1e6)
    assert scenario.faults[0].probability == 0.01
    assert scenario.faults[1].end_us == parse_utc_us("2025-09-12T11:42:00Z")
    assert scenario.changed({}) == scenario == pickle.loads(pickle.dumps(scenario))


def test_version_two_is_read():
    scenario = load_scenario(SAMPLE.with_name("scenario-v2.toml"))
    ship, van = scenario.emitters
    assert (scenario.satellite.altitude_m, scenario.satellite.node_local_time_h) == (520e3, 9.75)
    assert (scenario.oscillator.preset, scenario.oscillator.drift_time_s) == ("ocxo", 900)
    assert (ship.speed_m_s, ship.oscillator.preset) == (pytest.approx(7.2022, abs=1e-4), "tcxo")
    assert (van.oscillator.walk_hz, van.legs()[1].destination) == (50, (60.2, 24.9, 30))
    assert van.legs()[1].depart_us == parse_utc_us("2027-03-02T09:00Z")
    sent = Scenario.model_validate_json(scenario.model_dump_json(), by_alias=True, by_name=True)
    assert scenario.changed({}) == scenario == sent


def test_bleik_has_the_papers_plan():
    scenario = load_scenario("bleik")
    starts = [format_utc(t) for t in World(scenario).planned_starts_us()]
    assert (len(starts), starts[0], starts[-1]) == (
        27,
        "2025-09-12T11:36:36Z",
        "2025-09-12T11:40:30Z",
    )
    assert format_utc(scenario.start_us) == "2025-09-12T11:31:36Z"


@pytest.mark.parametrize(
    "source",
    [*built_in_names(), *sorted((ROOT / "examples").glob("*.toml"))],
    ids=lambda s: Path(s).stem,
)
def test_every_shipped_scenario_passes_over_its_first_emitter(source):
    world = World(load_scenario(source))
    site, middle_us = world.truth()[0], round(world.scenario.plan.middle_s * 1e6)
    (found,) = world.passes_over(site.lat_deg, site.lon_deg, middle_us, middle_us + 1)
    assert found.peak_elevation_deg > 20
    assert abs(found.peak_us - middle_us) < 3e6


def test_the_manual_names_every_key():
    named = set(
        re.findall(
            r"\w+", " ".join(re.findall(r"`[^`\n]+`", (ROOT / "docs" / "scenarios.md").read_text()))
        )
    )
    assert {key.split(".")[-1] for key in dotted_keys(Scenario)} - named == set()


def test_the_manuals_scenarios_load(load_text):
    manual = (ROOT / "docs" / "scenarios.md").read_text()
    files = re.findall(r"```toml\n(.*?)```", manual, re.S)
    lines = re.findall(r"\| `([\w.]+ = [^`]+)` \|\n", manual)
    assert (len(files), len(lines)) == (3, 7)
    unchanged = load_text(BASE)
    assert all(load_text(text) != unchanged for text in files + [BASE + line for line in lines])


@pytest.mark.filterwarnings("ignore:.*read as Windows-1252")
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows_reads_the_same(load_text, encoding):
    text = SAMPLE.read_text().replace("\n", "\r\n").replace("seed = ", "Seed\xa0= ")
    assert load_text(text.replace("[plan]", "[PLAN]"), encoding) == load_scenario(SAMPLE)


@pytest.mark.parametrize(
    "spelling", ["2025-09-12T13:36:00+02:00", "2025-09-12 11:36:00", '"12 Sep 2025 11:36 UTC"']
)
def test_times_in_their_usual_spellings(load_text, spelling):
    assert load_text(f"{BASE}plan.start = {spelling}").plan.start_us == 1_757_676_960_000_000


def test_a_table_changes_an_entry_and_a_list_replaces_them_all(load_text):
    (changed,) = load_text(BASE + "[emitters.Bleik]\ncn0_dbhz = 30").emitters
    assert (changed.lat_deg, changed.cn0_dbhz, changed.eirp_w) == (69.2852899, 30, None)
    (own,) = load_text(BASE + "[[emitters]]\nlat_deg = 1\nlon_deg = 2\neirp_w = 3").emitters
    assert (own.lat_deg, own.height_m) == (1, 0)


def test_changes_leave_the_original_alone():
    bleik = load_scenario("bleik")
    changed = bleik.changed(
        {"seed": 3, "emitters.0.lat_deg": 60, "plan.start_us": 1_757_676_000_000_000}
    )
    assert (changed.seed, changed.emitters[0].lat_deg, changed.plan.count) == (3, 60, 27)
    assert changed.start_us == 1_757_675_700_000_000
    assert load_scenario("bleik").emitters[0].lat_deg == 69.2852899


def test_a_new_orbit_drops_the_old_name_but_not_a_new_one():
    bleik = load_scenario("bleik")
    orbit = {"satellite.tle": bleik.satellite.tle}
    assert bleik.changed(orbit).satellite.name is None
    assert bleik.changed({"satellite.name": "twin"} | orbit).satellite.name == "twin"


def test_a_satellite_may_be_named_by_its_catalogue_number():
    assert load_scenario("bleik").assigned(["satellite.name=58023"]).satellite.name == "58023"


def test_a_new_waveform_drops_the_old_ones_keys():
    changed = load_scenario(SAMPLE).assigned(
        ["emitters.hopper.waveform=Drifting Chirp", "faults=[]"]
    )
    assert (changed.emitters[1].bandwidth_hz, changed.emitters[1].hop_count) == (1e5, 16)
    assert changed.faults == ()


def test_the_plan_follows_the_pass_that_is_asked_for():
    morning = load_scenario("bleik").changed({"plan.pass_near": "2025-09-12T10:20Z"})
    assert morning.plan.middle_s == pytest.approx(parse_utc_us("2025-09-12T10:04Z") / 1e6, abs=60)
    assert morning.changed({"plan.count": 3}).plan.middle_s == pytest.approx(
        morning.plan.middle_s, abs=1
    )
    assert (
        morning.changed({"plan.start": "2025-09-12T11:36:36Z"}).plan == load_scenario("bleik").plan
    )


@pytest.mark.parametrize("key", ["orbit_file", "Orbit-File"])
def test_another_satellite_comes_from_a_file_beside_the_scenario(
    load_text, tmp_path, outside_data, key
):
    source = next((outside_data / "flight").glob("*.tle"))
    (tmp_path / "other.tle").write_bytes(source.read_bytes())
    line = next(line for line in source.read_text().splitlines() if line.startswith("1 "))
    near = f"20{line[18:20]}-{line[20:23]}"
    scenario = load_text(f'{BASE}satellite.{key} = "other.tle"\nplan.pass_near = "{near}"')
    assert World(scenario).orbit.lines[0] == line.strip()


@pytest.mark.parametrize(
    ("text", "line", "message"),
    [
        ("[receiver]\n\nsample_rate = 1e6", 4, "unknown key; did you mean sample_rate_hz?"),
        ("[reciever]\ngain_db = 3", 2, "did you mean receiver?"),
        ("[plan]\ncount = 3\n[Plan]\nperiod_s = 4", 2, "plan: this key is given twice"),
        ("[plan]\nseed = 3", 3, "it belongs at the top"),
        ("[plan]\ngain_db = 3", 3, "it belongs in receiver"),
        ("[[stations]]\nname='a'\nlat_deg=1\nlon_deg=1\n[[stations]]\nlat_dge=1", 7, "lat_deg?"),
        ("[[emitters]]\nlat_deg = 1\neirp_w = 1", 2, "emitters.0.lon_deg: this key is missing"),
        ("[emitters]\nlat_deg = 1", 3, "head each entry with [[emitters]]"),
        ("[emitters.blaik]\nlat_deg = 1", 2, "did you mean bleik?"),
        ("[emitters.bleik]\nheight_m = 1\nlat_deg = 91", 4, "less than or equal to 90"),
        ("[emitters.0]\nwaveform = 'chrip'", 3, "did you mean chirp?"),
        ("[emitters.0]\ndwell_s = 1", 2, "dwell_s needs the waveform hopping"),
        ("[emitters.0]\neirp_w = 1\ncn0_dbhz = 1", 4, "not both"),
        ("[emitters.0]\ncarrier_hz = 1176.45", 3, "greater than or equal to 10000000"),
        ("[plan]\nperiod_s = '9 kHz'", 3, "not a quantity in s"),
        ("[plan]\nperiod_s = 9 s", 3, "quote text and units"),
        ("[plan]\nperiod_s = nan", 3, "finite"),
        ("[plan]\ncount = true", 3, "not true or false"),
        ("[plan]\nduration_s = 10", 2, "overlap"),
        ("[plan]\ncount = 1\nduration_s = 100", 4, "at most 134,217,728 samples"),
        ("[plan]\nstart = 1757676996", 3, "give a UTC time"),
        (f"{OWN_TLE}[plan]\nstart = 2026-09-12T11:36:36Z", 4, "use elements from near that date"),
        ("[plan]\nstart = 'now + 3 parsecs'", 3, "not a quantity in s"),
        ("[plan]\nstart = 2080-01-01", 3, "choose an earlier time"),
        ("satellite.inclination_deg = 53", 2, "add altitude_m"),
        ("[satellite]\naltitude_m = 5e5\nnode_local_time = '25:00'", 4, "a time of day"),
        (
            "[[emitters]]\nlat_deg=1\nlon_deg=1\neirp_w=1\n[[emitters.waypoints]]\nlat_dge=1",
            7,
            "emitters.0.waypoints.0.lat_dge: unknown key; did you mean lat_deg?",
        ),
        ("satellite.orbit_file = 'absent.tle'", 2, "absent.tle"),
        ("satellite.tle = ['1 58023U', '2 58023']", 2, "69 columns"),
        ("[[faults]]\nkind = 'reboot'", 2, "add start"),
        ("version = 3\nnovelty = 1", 2, "upgrade sepp-qdg"),
        ("x = " + "[" * 5000, 2, "not TOML"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_an_error_names_the_file_the_line_and_the_remedy(load_text, text, line, message):
    with pytest.raises(InputError) as caught:
        load_text(BASE + text)
    assert f"mine.toml:{line}: " in str(caught.value)
    assert message in str(caught.value)


def test_an_unknown_name_gets_a_suggestion(load_text):
    with pytest.raises(InputError, match="did you mean bleik"):
        load_scenario("blik")
    with pytest.raises(InputError, match=r"mine.toml:1: base: .* did you mean crowded"):
        load_text("base = 'crowd'")
    with pytest.raises(InputError, match='begin with base = "bleik"'):
        load_text("seed = 3")


VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8) | st.datetimes(),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2)
    ),
    max_leaves=4,
)


@given(st.sampled_from([1, 2]), st.sampled_from(list(dotted_keys(Scenario))), VALUES)
def test_any_value_at_any_key_is_either_refused_or_simulated(version, key, value):
    try:
        world = World(load_scenario(SAMPLE.with_stem(f"scenario-v{version}")).changed({key: value}))
    except InputError:
        return
    acquisition = world.capture(world.scenario.plan.start_us, 0.002)
    assert len(acquisition.samples) == round(0.002 * world.scenario.receiver.sample_rate_hz)
