"""`fit_tracking`: one satellite's orbit from files of tracking data."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

from ..determination import first_orbits
from ..determination._options import BurnGuess, ForceOptions, names
from ..earth import DAY, Epoch, Sky
from ..forces import LINEAR_TERMS, STATES
from ..formats import GravityField, OrbitState
from ..measurements import Conventions, read_stations
from ._doubts import doubts, idle_options
from ._dynamics import FINE, Orbit, TrackingForces, states_at
from ._passes import later, paths, read_passes, time_span, unusable_stations
from ._published import positions_within, read_start, spacecraft_size, with_properties
from ._result import Residuals, TrackingFit, distance
from ._series import Biases, Series, check_sigmas, make_series
from ._solver import Solution, Solver

_MOST_GUESSES = 4
# As a part of the distance from the Earth's centre.
_ANOTHER_ORBIT = 0.05
# In seconds: the shortest sky, and how long before the data an OPM's epoch may be and still become the fit's.
_SHORTEST, _KEPT_EPOCH = 60.0, DAY


def fit_tracking(
    files: str | os.PathLike[str] | Iterable[str | os.PathLike[str]],
    stations: str | os.PathLike[str] | Iterable[str | os.PathLike[str]],
    start: str | os.PathLike[str] | None = None,
    *,
    sigma: Mapping[str, float] | None = None,
    biases: bool = False,
    pass_biases: bool = False,
    time_biases: bool = False,
    estimate_stations: str | Iterable[str] = (),
    edit: bool = True,
    aberration: bool = False,
    round_trip: bool = False,
    centre_of_mass: float | None = None,
    satellite: str | None = None,
    epoch: str | None = None,
    against: str | os.PathLike[str] | None = None,
    predict: float = 0.0,
    progress: Callable[[str], object] | None = None,
    gravity: str | os.PathLike[str] | GravityField | None = None,
    degree: int | None = None,
    partials_degree: int | None = None,
    estimate: str | Iterable[str] = (),
    fix: str | Iterable[str] = (),
    first_guess: Mapping[str, float] | None = None,
    area: float | None = None,
    mass: float | None = None,
    ocean_tides: str | os.PathLike[str] | None = None,
    eop: str | os.PathLike[str] | None = None,
    subdaily: bool = True,
    space_weather: str | os.PathLike[str] | Sequence[float] | None = None,
    radiation: str = "sphere",
    burns: str | Iterable[str] = (),
) -> TrackingFit:
    """Determine one satellite's orbit from laser ranges, radio tracking or angles.

    Parameters
    ----------
    files : paths
        ILRS CRD or CCSDS TDM, plain or compressed, told apart by content.
    stations : paths
        SINEX, eccentricities, BLQ or a table of positions, told apart by content.
    start : path, optional
        The first guess: SP3, CPF, OEM, OPM or TLE. Without it, the measurements must include pairs of angles.
    sigma : mapping, optional
        By kind, such as ``{"range": 20}``, in m, m/s, Hz or degrees. Other kinds get that of their residuals.
    biases, pass_biases : bool
        Estimate a bias for each kind of measurement and each station, or each pass. Frequencies get the latter.
    time_biases : bool
        Estimate an error of each station's clock.
    estimate_stations : str or sequence of str
        The stations whose Earth-fixed positions get a correction.
    edit : bool
        Leave out measurements that are more than four times the RMS of their kind off.
    aberration : bool
        Right ascensions and declinations still hold the annual aberration.
    round_trip : bool
        Two-way radio values are the whole round trip, rather than half of it.
    centre_of_mass : float, optional
        Metres from a laser target's reflectors to its centre of mass.
    satellite : str, optional
        Its name in `start` and `against`, such as "G16", where they hold several and the data use another.
    epoch : str, optional
        That of the estimated state, in UTC. By default that of an OPM near the data, or the first measurement's.
    against : path, optional
        An SP3, CPF or OEM to measure the distance from.
    predict : float
        Days past the last measurement that the orbit and its OEM reach.
    progress : callable, optional
        Called with a few words at each iteration.
    estimate, fix : str or sequence of str
        Add to, or take from, the usual unknowns: the state, ``cr``, ``cd`` below 1,000 km, and for laser ranges
        the five empirical accelerations. ``"linear"`` stands for the six terms of `LinearAcceleration`.
    first_guess, area, mass, burns
        As in `fit_sp3`. The time of a burn is estimated only if `estimate` names it, as ``burn1_time``.
    gravity, degree, partials_degree, ocean_tides, eop, subdaily, space_weather, radiation
        As in `fit_sp3`.

    Returns
    -------
    TrackingFit
        See its ``converged`` and ``warnings`` first.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from vareq.orbit import fit_tracking, simulate_tracking
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     stations, data = pathlib.Path(folder, "stations.csv"), pathlib.Path(folder, "day.tdm")
    ...     _ = stations.write_text("name,latitude,longitude,height\\nRoof,47.47,19.06,150\\n")
    ...     sigma = {"range": 5.0, "azimuth": 0.01, "elevation": 0.01}
    ...     _ = simulate_tracking(data, stations, "2024-03-01", [2e7, 0, 0, 0, 3e3, 3.3e3], sigma, step=600, seed=1)
    ...     orbit = fit_tracking(data, stations, epoch="2024-03-01")
    >>> print(orbit.converged, f"{orbit.estimate['vz']:.0f} m/s")
    True 3300 m/s
    """
    if not 0 <= predict < math.inf:
        raise ValueError(f"predict is a number of days, and must be 0 or more, not {predict}.")
    if centre_of_mass is not None and not abs(centre_of_mass) < 100:
        raise ValueError(f"The offset to the centre of mass is in metres, so it cannot be {centre_of_mass}.")
    options = ForceOptions(
        gravity=gravity,
        degree=degree,
        partials_degree=partials_degree,
        estimate=_unknowns(estimate),
        fix=_unknowns(fix),
        first_guess=first_guess or {},
        area=area,
        mass=mass,
        ocean_tides=ocean_tides,
        eop=eop,
        subdaily=subdaily,
        space_weather=space_weather,
        radiation=radiation,
        burns=[burns] if isinstance(burns, str) else list(burns),
    )
    notices: list[str] = []
    passes, sites = read_passes(paths(files), notices), read_stations(paths(stations))
    moved = [estimate_stations] if isinstance(estimate_stations, str) else list(estimate_stations)
    left_out = unusable_stations(passes, sites, moved)
    passes = [one for one in passes if one.station not in left_out]
    check_sigmas(sigma or {}, passes)
    if start is None and (
        unknown := [name for name in options.fix if name in STATES and name not in options.first_guess]
    ):
        raise ValueError(f"To fix {unknown[0]}, give its value with --set, or a first guess with --start.")
    name, (first, span) = satellite or passes[0].satellite, time_span(passes)
    given, stated = (None, None) if start is None else read_start(Path(start), name, first, span, options)

    chosen = _epoch(epoch, stated, first, span)
    ends = [0.0, span, chosen.since(first), *([given.epoch.since(first)] if given else [])]
    days = max(max(ends) - min(ends), _SHORTEST) / DAY
    sky = Sky(later(first, min(ends)), days + predict, eop=eop, subdaily=subdaily, predict=predict)
    t0, data_span = chosen.since(sky._epoch), (-min(ends), span - min(ends))
    published = None if against is None else positions_within(Path(against), name, sky, *data_span)

    conventions = Conventions(aberration, round_trip, centre_of_mass)
    series = make_series(passes, sky, sites, conventions, Biases(biases, pass_biases, time_biases, moved), sigma or {})
    options = with_properties(options, given)
    size = spacecraft_size(name, options, given)
    forces = TrackingForces(options, sky, size, _burns(options, given, sky), any(one.is_laser for one in series))
    guesses = _guesses(given, series, sky)
    forces.prepare(forces.heights(guesses[0])[1])
    solver = Solver(series, forces, edit, progress or (lambda _: None))
    solution = solver.solve(solver.approach(guesses, t0, from_data=given is None))

    apart = None
    if published is not None:
        apart = distance(states_at(solution.dynamics, sky, solution.orbit, published[0], FINE), published[1])
    sentences = [*doubts(series, solution, forces), *left_out.values(), *solution.dynamics.warnings, *sky.warnings]
    sentences += [sentence for one in series for sentence in one.model.warnings]
    sentences += idle_options(series, sigma or {}, conventions)
    if apart and apart.rms_3d > _ANOTHER_ORBIT * np.linalg.norm(solution.orbit.state[:3]):
        sentences.append(f"The orbit in {against} is {apart.rms_3d / 1e3:.0f} km away. Is it that of the same object?")
    sentences += [*notices, *sites.notices, *(given.notices if given else ())]
    return TrackingFit(
        passes[0].satellite,
        solution.result,
        _table(series, solution, sky),
        left_out,
        apart,
        solution.dynamics.description,
        list(dict.fromkeys(sentences)),
        _sky=sky,
        _t0=t0,
        _reach=sky._span,
        _size=size,
    )


def _unknowns(given: str | Iterable[str]) -> list[str]:
    return [term for name in names(given) for term in (LINEAR_TERMS if name == "linear" else [name])]


def _epoch(asked: str | None, stated: Epoch | None, first: Epoch, span: float) -> Epoch:
    if asked is None:
        return stated if stated and -_KEPT_EPOCH <= stated.since(first) <= span else first
    try:
        epoch = Epoch.parse(asked, "UTC")
    except ValueError:
        raise ValueError(f"{asked!r} is not an epoch. Give it in UTC, such as 2024-03-01T12:00:00.") from None
    if not -30 * DAY <= epoch.since(first) <= span + 30 * DAY:
        raise ValueError(f"The epoch must be within 30 days of the measurements, which start at {first.utc(0)[0]}.")
    return epoch


def _burns(options: ForceOptions, given: OrbitState | None, sky: Sky) -> list[BurnGuess]:
    """The user's, or else those of the first guess that fall within the arc."""
    if options.burns or given is None:
        return options.given_burns(sky._epoch, 0.0, sky._fitted_span)
    offset = given.epoch.since(sky._epoch)
    burns = [BurnGuess(offset + one.time - one.duration / 2, one.duration, tuple(one.delta_v)) for one in given.burns]
    return sorted(burn for burn in burns if 0 < burn.start <= burn.end < sky._fitted_span)


def _guesses(given: OrbitState | None, series: Sequence[Series], sky: Sky) -> list[Orbit]:
    blank = Orbit(0.0, {})
    if given is not None:
        return [blank.at(given.epoch.since(sky._epoch), given.state)]
    if not any(one.model.kind in ("azimuth", "right_ascension") for one in series):
        raise ValueError("Without angles, the fit needs a first guess. Give an SP3, CPF, OEM, OPM or TLE with --start.")
    return [blank.at(one.time, one.state) for one in first_orbits(one.model for one in series)[:_MOST_GUESSES]]


def _table(series: Sequence[Series], solution: Solution, sky: Sky) -> Residuals:
    models, counts = [one.model for one in series], [one.used.size for one in series]
    times = np.concatenate([model.times for model in models])
    states = np.split(states_at(solution.dynamics, sky, solution.orbit, times), np.cumsum(counts)[:-1])
    columns = (
        times - solution.orbit.time,
        np.repeat([one.station for one in series], counts),
        np.repeat([model.kind for model in models], counts),
        np.concatenate([model.observed for model in models]),
        np.concatenate(solution.residuals),
        np.repeat([solution.sigmas[one.group] for one in series], counts),
        np.concatenate([model.elevations(own) for model, own in zip(models, states, strict=True)]),
        np.concatenate([one.used for one in series]),
    )
    order = times.argsort(kind="stable")
    return Residuals(*(column[order] for column in columns))
