"""Optimal default in two states, and three ways to solve its linear systems: python -m benchmarks.two_states"""

import resource
import time
from collections.abc import Callable

import numpy as np
from scipy.sparse import coo_array, diags_array
from scipy.sparse.linalg import LinearOperator, gmres, splu

import pdecredit as pc
from pdecredit.equations.product_system import system_of
from pdecredit.solution.solution import process_of


def rollover() -> pc.Problem:
    cash = pc.GeometricBrownian(0.005, lambda s: np.sqrt(0.0225 + s.variance), start=1.0)
    variance = pc.Diffusion(
        lambda s: 1.5 * (0.05 - s.variance),
        lambda s: 0.25 * np.sqrt(s.variance),
        positive=True,
        start=0.05,
        name="variance",
    )
    debt = pc.Claim(discount=0.25, flow=2.1, at_lower=lambda s: 8 * s.x)
    equity = pc.Claim(discount=0.05, flow=lambda s: 0.75 * (s.x - 0.5) + 0.2 * (s.debt - 8))
    return pc.Problem(
        [cash, variance], correlation=-0.5, claims={"debt": debt, "equity": equity}, lower=pc.ChosenBy("equity")
    )


def least_seconds(job: Callable[[], object]) -> float:
    times = []
    for _ in range(3):
        started = time.process_time()
        job()
        times.append(time.process_time() - started)
    return min(times)


def compare_solvers(solution: pc.Solution) -> None:
    solved = process_of(solution).solved
    assert solved is not None
    level = solved.main
    equation = system_of(level).equation(level, "equity")
    operator, right, lines = equation.operator, equation.source.ravel(), level.grid.stride
    diagonal, (rows, columns, entries) = operator.diagonal(equation.discount), operator.triplets()
    whole = (coo_array((entries, (rows, columns))) + diags_array(diagonal)).tocsc()
    own = rows % lines == columns % lines
    by_line = (coo_array((entries[own], (rows[own], columns[own]))) + diags_array(diagonal)).tocsc()
    failed = []

    def iterate() -> None:
        preconditioner = LinearOperator(whole.shape, splu(by_line).solve)
        failed.append(gmres(whole, right, M=preconditioner, rtol=1e-9, restart=200, maxiter=2)[1])

    jobs = {
        "banded LU": lambda: operator.matrix.factorise(diagonal).solve(right),
        "sparse LU, minimum degree": lambda: splu(whole, permc_spec="MMD_AT_PLUS_A").solve(right),
        "sparse LU, COLAMD": lambda: splu(whole).solve(right),
        "GMRES, preconditioned along the first state": iterate,
    }
    print(f"{len(level.grid) // lines} by {lines} nodes")
    for name, job in jobs.items():
        print(f"  {name}: {1e3 * least_seconds(job):.0f} ms" + " (not converged)" * (job is iterate and any(failed)))


if __name__ == "__main__":
    print(f"to 1e-6: {least_seconds(lambda: pc.solve(rollover())):.2f} s")
    print(f"peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")
    for space in (1.0, 2.0):
        compare_solvers(pc.solve(rollover(), pc.Numerics(space=space)))
