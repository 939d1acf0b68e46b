"""Complete tables whose rows are tied, and fits of them with some cells hidden."""

import numpy as np
import polars as pl
from scipy import signal

from tests.fitting.fits import Fit, rms


def wandering(count, memory, rng):
    return signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=count + 200))[200:]


def days(count):
    return (np.datetime64("2020-01-01") + np.arange(count)).astype(str)


def runs(count, every, length):
    return (np.arange(count) + 10) % every >= every - length


def visits(subjects=100, each=6):
    """A subject's own level has an sd of 10, and noise one of 2."""
    rng, own = np.random.default_rng(0), np.repeat(np.arange(subjects), each)
    pressure = rng.normal(120, 10, subjects)[own] + rng.normal(0, 2, len(own))
    return {"code": rng.permutation(subjects)[own] + 300, "pressure": pressure, "pulse": rng.normal(70, 8, len(own))}


def followed_up(subjects=60, each=12):
    """Pressure has a level for each subject, mood also wanders from visit to visit, and pulse is only noise."""
    rng = np.random.default_rng(0)
    subject = np.repeat(np.arange(subjects), each)
    wandered = np.concatenate([wandering(each, 0.8, rng) for _ in range(subjects)])
    return {
        "code": subject + 300,
        "visit": np.tile(np.arange(each), subjects),
        "pressure": rng.normal(120, 10, subjects)[subject] + rng.normal(0, 2, len(subject)),
        "mood": rng.normal(size=subjects)[subject] + wandered,
        "pulse": rng.normal(70, 8, len(subject)),
    }


def as_csv(truth, **gaps):
    frame = pl.DataFrame(truth).with_columns(
        pl.when(pl.Series(~own)).then(name).alias(name) for name, own in gaps.items()
    )
    return frame.write_csv(float_precision=4).encode()


def fitted(truth, gaps, **options):
    return Fit.of(as_csv(truth, **gaps), **options)


def error(fit, truth, name):
    cells = fit.cells(name)
    return rms(cells["mean"].to_numpy() - truth[name][cells["row"].to_numpy()])


def keys_of(fit):
    return fit.model.structure.group, fit.model.structure.time
