"""The words of a script that need the simulator: faults, and checks against the truth."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from qdg.choices import suggestion
from qdg.emitter import Emitter
from qdg.errors import InputError, RunError
from qdg.io.text.decoding import printable
from sepp.operations.setup import Setup
from sepp.studies.report_truth import truth_when_heard
from sepp.studies.scoring import Outcome, score, score_strongest
from sepp_ground.geolocation import Located
from sepp_ground.quantities import Measure, number, onboard_answer, standard_measures
from sepp_ground.script.parser import Vocabulary
from sepp_ground.session import Session
from sepp_protocol.fields import choice
from sepp_sim.faults import KEYS_BY_KIND, parse_fault

_NO_TRUTH = "a recording's truth is not known: name its --scenario, or check lat and lon"


def vocabulary(setup: Setup) -> Vocabulary:
    of_truth = {measure.field.name: measure for measure in truth_measures(setup)}
    names = [world.name for world in setup.worlds]
    if setup.recording and not setup.is_simulated:
        no_truth = dict.fromkeys(of_truth, _NO_TRUTH)
        return Vocabulary(standard_measures(), read_fault, no_truth, names)
    return Vocabulary({**of_truth, **standard_measures()}, read_fault, satellites=names)


def unheard_lines(setup: Setup, located: Located) -> list[str]:
    """A line with the reason, for each simulated emitter that no searched acquisition holds."""
    return _unheard(setup, located) if setup.is_simulated else []


def _unheard(setup: Setup, located: Located) -> list[str]:
    worlds, starts_us = {world.name: world for world in setup.worlds}, defaultdict(list)
    for each in located.solution.passes:
        world = worlds.get(each.receiver.name, setup.world)
        for grid in (bins.grid for bins in each.acquisitions):
            duration_s = (grid.frame_count + 1) * grid.hop_s
            starts_us[world, duration_s, grid.center_hz, grid.sample_rate_hz].append(grid.start_us)
    by_tuning = [
        world.unheard(starts, duration_s, center_hz=center_hz, sample_rate_hz=rate_hz)
        for (world, duration_s, center_hz, rate_hz), starts in starts_us.items()
    ]
    return [
        printable(f"The scenario's emitter {each.name} is in no acquisition: it {each.reason}")
        for some in by_tuning[:1]
        for each in some
        if all(each.name in (other.name for other in others) for others in by_tuning)
    ]


def truth_measures(setup: Setup) -> Sequence[Measure]:
    def judged(fixes: Sequence[Emitter], remarks: Sequence[str] = ()) -> Outcome:
        if outcome := score_strongest(truth_when_heard(setup.world, fixes), fixes):
            return outcome.as_reported
        cause = "the strongest fix matches no emitter of the scenario"
        raise RunError(". ".join([cause if fixes else "no emitter was found", *remarks]))

    def strongest(session: Session) -> Outcome:
        return judged(session.located.emitters, _unheard(setup, session.located))

    def worst_miss_m(session: Session) -> float:
        fixes = session.located.emitters
        outcomes, _ = score(truth_when_heard(setup.world, fixes), fixes)
        return max((outcome.as_reported.miss_m for outcome in outcomes), default=0.0)

    def is_held(session: Session) -> str:
        return "yes" if strongest(session).held else "no"

    # fmt: off
    return (
        number("miss", "m", "From the strongest fix to its true emitter.",
               lambda session: strongest(session).miss_m, needs_fix=True),
        number("worst_miss", "m", "The largest of any true emitter.", worst_miss_m, needs_fix=True),
        number("onboard_miss", "m", "Of the strongest on-board fix.",
               lambda session: judged(onboard_answer(session)).miss_m),
        Measure(choice("truth_in_ellipse", "Of the strongest fix.", "no yes"),
                is_held, needs_fix=True),
    )
    # fmt: on


def read_fault(kind: str, arguments: Mapping[str, object]) -> Mapping[str, object]:
    """A script's values carry their units, so its keys may leave out a scenario's `_s`."""
    if kind not in KEYS_BY_KIND:
        raise InputError(f"there is no fault {kind!r}: {suggestion(kind, KEYS_BY_KIND)}")
    keys = fault_keys(kind)
    table: dict[str, object] = {"kind": kind}
    for name, given in arguments.items():
        if (short := name.removesuffix("_s")) not in keys:
            hint = "write: at TIME inject …" if name in ("start", "at") else suggestion(name, keys)
            raise InputError(f"the fault {kind} has no argument {name!r}: {hint}")
        table[keys[short]] = given.lower() if name == "direction" and type(given) is str else given
    return parse_fault(table).model_dump(mode="json", by_alias=True, exclude_unset=True)


def fault_keys(kind: str) -> dict[str, str]:
    """A scenario's keys for a fault, by their names in a script."""
    return {key.removesuffix("_s"): key for key in KEYS_BY_KIND.get(kind, ()) if key != "start"}
