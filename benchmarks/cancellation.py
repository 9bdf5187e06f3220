"""How deeply a null and a mask cancel the simulated jammer: `python -m benchmarks.cancellation`.

The blind search aims both. What is left of the jammer is measured in the I/Q samples, as the
difference from the same filter's output for the same noise without it.
"""

import numpy as np

from benchmarks import skies
from qdg.bins import Kind
from qdg.compression.pipeline import CompressionSettings
from qdg.paper.cancellation import Filter, calibrate_rad, filtered
from qdg.paper.inversion import filter_samples
from qdg.paper.known_emitter import KnownEmitter
from qdg.search import locate
from qdg.terrain import KnownHeight
from sepp.studies.direct_run import simulated_bins, through_packets
from sepp_sim.scenario import load_scenario
from sepp_sim.world import World

_SEEDS = range(1, 6)
_CASES = {
    "Attitude known to 1°": {},
    "Attitude known exactly": {"antennas.pointing_error_deg": 0, "navigation.attitude_deg": 0},
}
_EDGE_S = 0.05
_MORE_GAIN_DB = 24
"""Fills the 12 bits, so that rounding does not pass for what is left of the jammer."""


def _depths_db(scenario):
    """For a null and a mask: in a product's bins, in all samples, and clear of their ends."""
    world, quiet = World(scenario), World(scenario.changed({"emitters.0.eirp_w": 1e-12}))
    bins = through_packets(simulated_bins(world, CompressionSettings(kind=Kind.PAIR)), None)
    observation = skies.observation(bins)
    source = KnownEmitter.of(locate([observation], KnownHeight(40)).emitters[0])
    offset_rad = calibrate_rad(observation, source)
    gain_db = scenario.receiver.gain_db + _MORE_GAIN_DB
    pairs = [
        [w.capture(at_us, 1.0, gain_db=gain_db) for w in (world, quiet)]
        for at_us in world.planned_starts_us()
    ]
    edge = round(_EDGE_S * scenario.receiver.sample_rate_hz)

    def jammer_power(process):
        parts = [process(a).as_complex()[:, 0] - process(b).as_complex()[:, 0] for a, b in pairs]
        power = np.abs(parts) ** 2
        return np.array([power.mean(), power[:, edge:-edge].mean()])

    def kept_power(each):
        return sum(one.power.sum() for one in each.acquisitions)

    def depths(how):
        def process(acquisition):
            receiver = observation.receiver
            return filter_samples(acquisition, receiver, source, how, offset_rad=offset_rad)

        in_bins = kept_power(observation) / kept_power(filtered(observation, source, how))
        return 10 * np.log10([in_bins, *(jammer_power(lambda same: same) / jammer_power(process))])

    return [depths(how) for how in (Filter.NULL, Filter.MASK)]


def main() -> None:
    print(f"Simulated Bleik pass, narrow band; the median of {len(_SEEDS)} seeds.\n")
    print(
        f"| Case | Method | Kept bins | Samples | Samples but {_EDGE_S * 1e3:.0f} ms at each end |"
    )
    print("|---|---|---|---|---|")
    scenario = load_scenario("bleik-narrow")
    for case, changes in _CASES.items():
        runs = [_depths_db(scenario.changed(changes | {"seed": seed})) for seed in _SEEDS]
        for method, depths_db in zip(("null", "mask"), np.median(runs, axis=0), strict=True):
            print(f"| {case} | {method} | {' | '.join(f'{db:.0f} dB' for db in depths_db)} |")


if __name__ == "__main__":
    main()
