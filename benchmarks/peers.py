"""Each contender as a function of a case, which compiles and gives `prepare(tolerance)`.

That gives in turn a function of the start, and that the job to time.
"""

from functools import partial

import numpy as np
import scipy.integrate


def ours(case):
    solve = case.build_ours()
    return lambda tolerance: partial(solve, tolerance)


def heyoka(case):
    import heyoka as hy

    # Its caches would hide the compile time.
    hy.llvm_state.set_diskcache_enabled(False)
    system, options = case.taylor_system(hy)

    def prepare(tolerance):
        integrator = hy.taylor_adaptive(system, case.starts[0], tol=tolerance, **options)

        def job(y0):
            integrator.time, integrator.state[:] = 0.0, y0
            return integrator.propagate_grid(case.times)[-1]

        return lambda y0: partial(job, y0)

    return prepare


def cyrk(method):
    def build(case):
        import numba
        from CyRK import nb_diffeq_addr, nbsolve2_ivp

        inner, span = numba.njit(case.loop_f, inline="always"), (0.0, case.times[-1])

        def diffeq(dy, t, y, args):
            inner(y, dy)

        address = nb_diffeq_addr(diffeq)

        @numba.njit
        def solve(y0, times, tolerance):
            result = nbsolve2_ivp(address, span, y0, method=method, t_eval=times, rtol=tolerance, atol=tolerance)
            y = result.y.copy()
            result.free()
            return y

        return lambda tolerance: lambda y0: lambda: solve(y0, case.times, tolerance).T

    return build


def numbalsoda(method):
    def build(case):
        import numba
        import numbalsoda

        inner, solve = numba.njit(case.loop_f, inline="always"), getattr(numbalsoda, method)
        function = numba.cfunc(numbalsoda.lsoda_sig)(lambda t, y, dy, p: inner(y, dy))

        def job(tolerance, y0):
            y, succeeded = solve(function.address, y0, case.times, rtol=tolerance, atol=tolerance, mxstep=10**7)
            return y if succeeded else None

        return lambda tolerance: lambda y0: partial(job, tolerance, y0)

    return build


def cvode(case):
    import numba
    from sksundae.cvode import CVODE

    inner = numba.njit(case.loop_f)
    # A dense Jacobian of the chain would take all the time.
    linear = {"linsolver": "gmres"} if case.starts.shape[1] > 100 else {}

    def prepare(tolerance):
        options = {"method": "Adams", "rtol": tolerance, "atol": tolerance, "max_num_steps": 10**6}
        solver = CVODE(lambda t, y, dy: inner(y, dy), **options, **linear)

        def job(y0):
            result = solver.solve(case.times, y0)
            return result.y if result.success else None

        return lambda y0: partial(job, y0)

    return prepare


def scipy_dop853(case):
    def job(tolerance, y0):
        span = 0, case.times[-1]
        return scipy.integrate.solve_ivp(
            case.numpy_f, span, y0, "DOP853", case.times, rtol=tolerance, atol=tolerance
        ).y.T

    return lambda tolerance: lambda y0: partial(job, tolerance, y0)


def tolerances(tightest, per_decade):
    return np.geomspace(1e-7, tightest, round(per_decade * np.log10(1e-7 / tightest)) + 1)


# Each is swept down to the tightest tolerance that it accepts, or that helps.
CONTENDERS = {
    "vareq": (ours, tolerances(1.1e-16, 6)),
    "heyoka": (heyoka, tolerances(1e-18, 2)),
    "CyRK DOP853": (cyrk("DOP853"), tolerances(2.3e-14, 4)),
    "CyRK Vern8": (cyrk("Vern8"), tolerances(2.3e-14, 4)),
    "numbalsoda DOP853": (numbalsoda("dop853"), tolerances(1e-15, 4)),
    "numbalsoda LSODA": (numbalsoda("lsoda"), tolerances(2.3e-14, 4)),
    "CVODE Adams": (cvode, tolerances(1e-15, 2)),
    "SciPy DOP853": (scipy_dop853, tolerances(2.3e-14, 4)),
}
