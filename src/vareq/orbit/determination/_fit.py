"""`fit_sp3`: a dynamic orbit for each satellite of a file of positions."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from ..._messages import suggestion, warn
from ...integrate import IntegrationError
from ..earth._sky import Sky
from ..earth._time import DAY
from ..formats import GravityField, Positions, read_positions, satellite_id
from ._arc import Arc
from ._dynamics import Forces
from ._options import ForceOptions, names
from ._positions import STENCIL
from ._result import OrbitFit, OrbitFits
from ._satellites import size_of


def fit_sp3(
    file: str | os.PathLike[str] | Positions,
    satellites: str | Iterable[str] | None = None,
    days: float | None = None,
    gravity: str | os.PathLike[str] | GravityField | None = None,
    *,
    degree: int | None = None,
    partials_degree: int | None = None,
    estimate: Iterable[str] = (),
    fix: Iterable[str] = (),
    first_guess: Mapping[str, float] | None = None,
    area: float | None = None,
    mass: float | None = None,
    predict: float = 1.0,
    progress: Callable[[str], object] | None = None,
    ocean_tides: str | os.PathLike[str] | None = None,
    eop: str | os.PathLike[str] | None = None,
    subdaily: bool = True,
    space_weather: str | os.PathLike[str] | Sequence[float] | None = None,
    radiation: str = "sphere",
    cd_every: float | None = None,
    accelerations: float | None = None,
    burns: str | Iterable[str] = (),
    find_burns: bool = False,
) -> OrbitFits:
    """Fit the positions of an SP3 file, an OEM or a table of fixes, one satellite to a thread.

    Parameters
    ----------
    file : path, or from `read_positions` or `read_sp3`
        The positions.
    satellites : str or sequence of str, optional
        Ids such as "G05". By default all.
    days : float, optional
        Fit only this much from the file's start.
    gravity : path, or from `read_gravity`
        An ICGEM field. By default ITU_GRACE16.
    degree, partials_degree : int, optional
        As in `Gravity`. By default the degree suits the height: 90, 70, 30 or 12.
    estimate, fix : sequence of str
        Add to, or take from, the twelve usual unknowns: the state, ``cr``, ``along``,
        ``along_cos``, ``along_sin``, ``cross_cos`` and ``cross_sin``. Below 1,000 km ``cd`` joins them.
        Others are ``gm``, further `Empirical` and `Ecom` terms, and gravity coefficients such as ``C2_0``.
    first_guess : mapping, optional
        Values by name, in place of the file's state and the parameters' defaults.
    area, mass : float, optional
        In m² and kg.
    predict : float
        Days past the last position that each fit's trajectory and OEM reach.
    progress : callable, optional
        Called with each satellite's id when it is done.
    ocean_tides : path, optional
        As in `OceanTides`.
    eop, subdaily
        As in `Sky`.
    space_weather : path, or three numbers, optional
        As in `Drag`.
    radiation : {"sphere", "ecom1", "ecom2"}
        With `Ecom`, its terms take the place of ``cr`` and the five usual accelerations.
    cd_every : float, optional
        In minutes. ``cd`` gets a deviation in each such interval, with a prior σ of 1.
    accelerations : float, optional
        In minutes. Each such interval gets three accelerations, with a prior σ of 5e-8 m/s².
    burns : str or sequence of str
        Each is a start in UTC, with the seconds of a long burn after a comma: ``"2023-04-30T00:31,718"``.
        Its Δv and its time are estimated.
    find_burns : bool
        Search the positions for burns, and estimate those too.

    Returns
    -------
    OrbitFits
        A dict of `OrbitFit` by satellite. See the ``warnings`` of each. Its ``failures`` holds the reasons
        for the satellites that could not be fitted.

    Examples
    --------
    >>> import numpy as np
    >>> import vareq
    >>> from vareq.orbit import ForceModel, Gravity, Moon, Sky, Sun, fit_sp3, read_gravity
    >>> sky, times = Sky("2024-01-01", days=1), np.arange(0, 43200, 900)
    >>> model = ForceModel(sky, [Gravity(read_gravity(), 12), Sun(), Moon()])
    >>> path = vareq.propagate(model, [2.66e7, 0, 0, 0, 2200, 3200], times, model.defaults)
    >>> fixed = np.einsum("tij,tj->ti", sky.rotation(times), path.state[:, :3])
    >>> rows = [f"{np.datetime64('2024-01-01T00:00:00') + t},{x},{y},{z}" for t, (x, y, z) in zip(times, fixed)]
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "fixes.csv")
    ...     _ = file.write_text("\\n".join(["utc,x_m,y_m,z_m", *rows, ""]))
    ...     (orbit,) = fit_sp3(file, area=20, mass=1000).values()
    >>> print(f"{orbit.estimate['vy']:.2f}", orbit.rms_3d < 0.1)
    2200.00 True
    """
    source = file if isinstance(file, Positions) else read_positions(file)
    chosen = choose_satellites(source, satellites)
    if days is not None and not days > 0:
        raise ValueError(f"days must be positive, not {days:g}.")
    if not predict >= 0:
        raise ValueError(f"predict must not be negative, but is {predict:g}. Give 0 for no prediction.")
    times = source.times[source.times <= (np.inf if days is None else days * DAY + 1e-3)]
    if times.size < STENCIL:
        raise ValueError(f"A fit needs {STENCIL} epochs or more, but this span has {times.size}.")
    options = ForceOptions(
        gravity=gravity,
        degree=degree,
        partials_degree=partials_degree,
        estimate=names(estimate),
        fix=names(fix),
        first_guess=first_guess or {},
        area=source.area if area is None else area,
        mass=source.mass if mass is None else mass,
        ocean_tides=ocean_tides,
        eop=eop,
        subdaily=subdaily,
        space_weather=space_weather,
        radiation=radiation,
        cd_every=cd_every,
        accelerations=accelerations,
        burns=[burns] if isinstance(burns, str) else list(burns),
        find_burns=find_burns,
    )
    if options.given_burns(source._epoch, times[0], times[-1]) and len(chosen) > 1:
        raise ValueError("A burn belongs to one satellite. Choose it with --sat.")
    sky = Sky(source._epoch, times[-1] / DAY + predict, eop=eop, subdaily=subdaily, predict=predict)
    forces, stopped = Forces(options, sky), threading.Event()
    jobs = {name: _prepare(source, name, times.size, forces, stopped) for name in chosen}

    fits, pool = OrbitFits(), ThreadPoolExecutor(os.cpu_count())
    try:
        for name, future in [(name, pool.submit(job)) for name, job in jobs.items()]:
            try:
                fits[name] = future.result()
            except (ValueError, IntegrationError) as error:
                fits.failures[name] = str(error)
            if progress:
                progress(name)
    finally:
        stopped.set()
        pool.shutdown(cancel_futures=True)
    return fits


def choose_satellites(source: Positions, satellites: str | Iterable[str] | None) -> list[str]:
    given = [satellites] if isinstance(satellites, str) else list(satellites or ())
    listed = [name for entry in given for name in ([entry] if entry in source.positions else names(entry))]
    chosen = [name if name in source.positions else _as_in_sp3(name) for name in listed]
    for name in chosen:
        if name not in source.positions:
            raise ValueError(f"The file has no satellite {name}. {suggestion(name, source.positions)}")
    return list(dict.fromkeys(chosen)) or list(source.positions)


def _as_in_sp3(name: str) -> str:
    try:
        return satellite_id(name)
    except ValueError:
        return name


def _prepare(
    source: Positions, name: str, count: int, forces: Forces, stopped: threading.Event
) -> Callable[[], OrbitFit]:
    """Whatever can be wrong with the options fails here, and what is wrong with one satellite in its job."""
    positions = source.in_gcrs(forces.sky, name, count)
    present = ~np.isnan(positions).any(axis=1)
    times, positions = source.times[:count][present], positions[present]
    size, height = size_of(name, forces.options.area, forces.options.mass, source.cd), forces.height(positions)
    forces.prepare(height)
    issued = []
    if not size.known and (forces.options.radiation == "sphere" or forces.needs_drag(height)):
        refer = "C_R and C_D refer" if forces.needs_drag(height) else "C_R refers"
        issued.append(
            f"{name} is not a known satellite, so {refer} to {size.area:g} m² and {size.mass:g} kg. "
            "Give its area and mass."
        )
        warn(issued[0])

    def stop_if_asked(_: object) -> None:
        """Ctrl-C reaches only the main thread, which passes it on."""
        if stopped.is_set():
            raise KeyboardInterrupt

    def job() -> OrbitFit:
        flags = source.manoeuvres.get(name, np.zeros(0))
        orbit = Arc(name, forces, size, times, positions, flags, stop_if_asked).fit()
        orbit.warnings.extend(forces.sky.warnings)
        orbit._issued.extend(issued)
        return orbit

    return job
