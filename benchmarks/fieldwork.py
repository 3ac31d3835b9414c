"""Top-up, the feedback warning and coordination, on the counties: `python -m benchmarks.fieldwork`."""

import numpy as np

from benchmarks.populations import Study, counties, last_panel
from occasio.methods.estimation.estimator import Estimator, Responses
from occasio.methods.planning.simulation import Period, play
from occasio.methods.rotation.feedback import RECENT_OCCASIONS, find_feedback
from occasio.methods.rotation.occasion import Rotation
from occasio.methods.rotation.top_up import next_on_list, with_top_up
from occasio.methods.selection.design import make_design


def topped_up(occasion, prn, outside):
    """Top up until nothing more is added. `outside` marks the frame's out-of-scope units."""
    while True:
        units = occasion.sample.units
        added, stretch = next_on_list(occasion, prn, units[outside[units]])
        if not len(added):
            return occasion
        occasion = with_top_up(occasion, added, stretch)


def top_up_study(population, replicates, *, seed=1):
    """With a fifth of the units out of scope: studies of a total and an index, and the net sample sizes."""
    rng = np.random.default_rng(seed)
    outside, last = rng.random(len(population.values)) < 0.2, population.periods[-1]
    relatives = population.values.copy()
    for t, period in enumerate(population.periods):
        relatives[period.key, t] /= period.design.size
    inside = ~outside[last.key]
    total = last.values[inside].sum()
    truths = {"total": total, "index": total / last.design.size[inside].sum()}
    studies = {(kind, e): Study(truth) for kind, truth in truths.items() for e in ("direct", "composite")}
    net = set()
    for _ in range(replicates):
        prn = rng.random(len(outside))
        drawn = play(population.periods, Rotation(), rng, prn=prn)
        panel = last_panel([topped_up(each, prn[each.key], outside[each.key]) for each in drawn])
        zero = np.broadcast_to(outside[panel.key, None], panel.size.shape)
        net.add(int((panel.sampled & ~zero)[:, -1].sum()))
        for kind, values in (("total", population.values), ("index", relatives)):
            responses = Responses(values[panel.key], is_index=kind == "index", out_of_scope=zero)
            for estimator, found in Estimator(panel, responses).estimate().items():
                studies[kind, estimator].add(found["level"])
    return studies, net


def alarm_rate(periods, replicates, leaves, *, seed=1):
    """How often the warning fires when `leaves(rng, last occasion)` marks the units that leave."""
    rng, alarms = np.random.default_rng(seed), 0
    for _ in range(replicates):
        occasions = play(periods, Rotation(), rng)
        left = occasions[-1].key[leaves(rng, occasions[-1])]
        recent = []
        for each in occasions[-RECENT_OCCASIONS:]:
            among = np.isin(each.key, left)
            recent.append(
                (each.design.probability[among], np.isin(each.key[among], each.key[each.sample.units]))
            )
        alarms += find_feedback(recent) is not None
    return alarms / replicates


def any_unit_dies(rng, occasion):
    return rng.random(len(occasion.key)) < 0.1


def small_units_die(rng, occasion):
    size = occasion.design.size
    return rng.random(len(size)) < np.where(size < np.median(size), 0.2, 0.02)


def cleaned_from_the_sample(rng, occasion):
    return any_unit_dies(rng, occasion) & np.isin(np.arange(len(occasion.key)), occasion.sample.units)


def shared_units(periods, replicates, start, *, seed=1):
    """Take-some units with π under 0.2 that two 5% surveys share, over what independent draws would."""
    rng, shared, expected = np.random.default_rng(seed), 0, 0.0
    periods = [Period(p.key, make_design(p.design.size, len(p.key) // 20), p.values) for p in periods]
    for _ in range(replicates):
        prn = rng.random(max(period.key.max() for period in periods) + 1)
        for one, other in zip(
            *(play(periods, Rotation(), rng, prn=prn, start=s) for s in (0, start)), strict=True
        ):
            probability = one.design.probability
            shared += (probability[np.intersect1d(one.sample.units, other.sample.units)] < 0.2).sum()
            expected += (probability[probability < 0.2] ** 2).sum()
    return shared / expected


def main():
    population = counties(4)
    studies, net = top_up_study(population, 1500)
    print(f"Net sample sizes after top-up: {sorted(net)}")
    for (kind, estimator), each in studies.items():
        figures = (each.bias_in_sd()[0], each.variance_ratio()[0], each.coverage()[0])
        print(
            "{} {}: bias / SD {:.2f}, variance ratio {:.2f}, coverage {:.3f}".format(
                kind, estimator, *figures
            )
        )
    for leaves in (cleaned_from_the_sample, any_unit_dies, small_units_die):
        print(f"Feedback warnings, {leaves.__name__}: {alarm_rate(population.periods, 3000, leaves):.2%}")
    print(f"Shared by surveys half a circle apart: {shared_units(population.periods, 500, 0.5):.4f}")


if __name__ == "__main__":
    main()
