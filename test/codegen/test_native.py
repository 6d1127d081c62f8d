import subprocess
import sys

import casadi as ca
import numpy as np
import pytest

from mpr_ros.codegen import compiler, interpreted, native
from mpr_ros.codegen.routine import If, Layout, Once, Product, Sweep, call

UNARY = [ca.sin, ca.cos, ca.tanh, ca.fabs, ca.sign, lambda a: -a, lambda a: 2 * a, lambda a: a * a]
BINARY = [ca.plus, ca.minus, ca.times, ca.fmin, ca.atan2, lambda a, b: ca.if_else(a < b, a, 3)]


def tangle(values, random):
    """Return random expressions, some of which are long sums with constant coefficients."""
    pool = ca.vertsplit(values)
    for _ in range(120):
        a, b = (pool[i] for i in random.integers(len(pool), size=2))
        unary = random.random() < 0.3
        pool.append(random.choice(UNARY)(a) if unary else random.choice(BINARY)(a, b))
    coefficients = random.normal(size=(11, 30)) * (random.random((11, 30)) < 0.8)
    sums = ca.sparsify(ca.DM(coefficients)) @ ca.vertcat(*pool[-30:])
    return ca.vertcat(sums, pool[-1] - sums[0] * sums[1], pool[0], 7)


def run(backend, write, horizon):
    """Return the result of the routine that `write` makes, on seeded values."""
    layout = Layout(loops=backend is native)
    given, table, result = layout.shared(3), layout.column(4), layout.column(14)
    routine = write(layout, given, table, result)
    compiled = native.generate(layout, routine) if backend is native else None
    memory = np.zeros(layout.shared_size + (horizon + 1) * layout.row_size)
    rows, random = memory[layout.shared_size :].reshape(horizon + 1, -1), np.random.default_rng(0)
    memory[:3], rows[:, :4] = random.normal(size=3), random.normal(size=(horizon + 1, 4))
    if compiled:
        compiled.bind(memory, horizon)()
    else:
        interpreted.bind(layout, routine, memory, horizon)()
    return rows[:, layout.span(result.here)]


def agree(write):
    for horizon in (1, 23):
        expected = run(interpreted, write, horizon)
        assert np.abs(expected).max() > 0
        assert run(native, write, horizon) == pytest.approx(expected, rel=1e-11, abs=1e-11)


@pytest.mark.parametrize("most_compiled", [0, 10_000])
def test_compiled_code_and_tapes_agree_with_casadi(monkeypatch, most_compiled):
    def write(layout, given, table, result):
        random, values = np.random.default_rng(1), ca.vertcat(given, table.here, table.next)
        first, second, third = (tangle(values, random) for _ in range(3))
        return [
            Sweep([(result.here, first)], independent=True),
            Once([(result.next, second)]),
            Sweep([(result.here, result.here + result.next / 2 + third)], backward=True),
        ]

    monkeypatch.setattr(native, "_MOST_COMPILED", most_compiled)
    agree(write)


@pytest.mark.parametrize("shape", [(13, 9, 7), (5, 30, 17), (24, 24, 1)])
@pytest.mark.slow
def test_products_by_loops_agree_with_casadi(shape):
    by_loops = set()

    def write(layout, given, table, result):
        m, k, n = shape
        left = table.here[0] + ca.DM(np.sin(np.arange(m * k)).reshape(m, k))
        right = given[0] + ca.DM(np.cos(np.arange(k * n)).reshape(k, n))
        steps = []
        product = layout.product(left, right, steps)
        by_loops.add(any(isinstance(step, Product) for step in steps))
        mixed = ca.DM(np.sin(np.arange(m * n) ** 2)[None]) @ ca.vec(product)
        return [Sweep([(result.here, mixed)], before=steps)]

    agree(write)
    assert by_loops == {False, True}


def test_a_function_with_a_table_is_called_and_not_unrolled():
    a, b = ca.MX.sym("a", 3), ca.MX.sym("b", 4)
    matrix = ca.DM(np.sin(np.arange(98)).reshape(14, 7))
    function = ca.Function("f", [a, b], [ca.tanh(matrix @ ca.vertcat(a, b))])
    agree(
        lambda layout, given, table, result: [
            call(function, [given, table.here], result.here),
            call(function, [given, table.next], result.next, each=True),
        ]
    )


@pytest.mark.parametrize("backend", [native, interpreted])
def test_a_branch_runs_one_of_its_bodies(backend):
    def write(layout, given, table, result):
        routine = [Once([(given, ca.DM([0, 1, 0]))])]
        for i in range(2):
            body, otherwise = (Once([(result.here[i], value)]) for value in (10, 20))
            routine.append(If(given[i], [body], [otherwise]))
        return routine

    assert run(backend, write, 1)[0, :2].tolist() == [20, 10]


def each_row(expression, values):
    """Return `expression` of each value, computed for several rows at once."""
    layout = Layout(loops=True)
    given, result = layout.column(), layout.column(expression(ca.SX.sym("a")).numel())
    routine = [Sweep([(result.here, expression(given.here))], independent=True)]
    compiled = native.generate(layout, routine)
    rows = np.zeros((len(values) + 1, layout.row_size))
    rows[:-1, 0] = values
    compiled.bind(rows.ravel(), len(values))()
    return rows[:-1, layout.span(result.here)]


def test_the_vector_sine_and_cosine_are_right_to_rounding():
    random = np.random.default_rng(0)
    sizes = random.choice([-1, 1], 5000) * 10 ** random.uniform(-300, 7, 5000)
    x = np.concatenate([sizes, random.uniform(-1e3, 1e3, 5000), np.arange(-99, 99) * np.pi / 2])
    found = each_row(lambda a: ca.vertcat(ca.sin(a), ca.cos(a)), [*x, np.nan, np.inf, -np.inf])
    assert np.isnan(found[-3:]).all()
    assert (abs(found[:-3, 0] - np.sin(x)) <= 1e-15 * np.minimum(abs(x), 1)).all()
    assert abs(found[:-3, 1] - np.cos(x)).max() <= 1e-15


def test_the_least_and_the_most_pass_over_a_nan_as_casadi_does():
    def both(a):
        return ca.vertcat(ca.fmin(a, 1), ca.fmin(1, a), ca.fmax(a, 1), ca.fmax(1, a))

    assert each_row(both, [np.nan, 0, 2]).tolist() == [[1] * 4, [0, 0, 1, 1], [1, 1, 2, 2]]


def test_rows_at_once_read_every_value_before_it_is_overwritten():
    def write(layout, given, table, result):
        turned = ca.vertcat(2 * table.here[3], table.here[0], ca.sin(table.here[1:3]))
        return [
            Sweep([(table.here, turned)], independent=True),
            Sweep([(result.here[:4], table.here)]),
        ]

    agree(write)


@pytest.mark.slow
def test_the_other_width_of_vector_passes_these_tests_too():
    script = (
        "import sys, pytest; from mpr_ros.codegen import compiler; "
        f"compiler.VECTOR = {12 - compiler.VECTOR}; sys.exit(pytest.main(sys.argv[1:]))"
    )
    command = [sys.executable, "-c", script, __file__, "-k", "not other_width", "-q"]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stdout
