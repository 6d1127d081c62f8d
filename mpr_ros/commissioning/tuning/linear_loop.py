"""A rig's closed loop as an LQG loop, linearised about its pose.

While no bound is active, the regulator is the linear quadratic one and the estimator a steady
Kalman filter [1], on the plant's exact discretisation [2]. The loop is then z⁺ = A·z + B·noise.
Its covariance X = A·X·Aᵀ + B·Bᵀ and its frequency response give a tuning's error and chatter.
Time is in periods here, and the caller scales the rest, so that no rig is large or small.

[1] Anderson and Moore, "Optimal Control: Linear Quadratic Methods", Prentice Hall, 1990.
[2] Van Loan, "Computing integrals involving the matrix exponential", IEEE Transactions on
    Automatic Control 23(3), 1978.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from mpr_ros.values import Array


@dataclass(frozen=True, eq=False)
class LinearPlant:
    """ẋ = A·x + gain·(B·(u(t − delay) + d) + load), where x is the positions and the speeds."""

    A: Array
    B: Array
    delay: float
    gain: float = 1.0

    def disturbed(self, omegas: Sequence[float]) -> tuple[Array, Array]:
        """Return A with further states for each d, one for a constant and two for each sine.

        The second matrix gives d from the whole state.
        """
        nx, inputs = len(self.A), np.eye(self.B.shape[1])
        blocks = [[[0.0, -omega], [omega, 0.0]] if omega else [[0.0]] for omega in omegas]
        A = scipy.linalg.block_diag(self.A, *blocks * len(inputs))
        firsts = [[float(i == 0) for block in blocks for i in range(len(block))]]
        d = np.hstack([np.zeros((len(inputs), nx)), np.kron(inputs, firsts)])
        A[:nx] += self.gain * self.B @ d
        return A, d

    def discretise(
        self, span: float, memory: int, omegas: Sequence[float] = ()
    ) -> tuple[Array, Array]:
        """Return F and G: how the state after `span` depends on the state, and on each command.

        The commands are the present one, and then the `memory` before it.
        """
        A, (nx, nu) = self.disturbed(omegas)[0], self.B.shape
        generator = np.block([[self.A, self.gain * self.B], [np.zeros((nu, nx + nu))]])
        starts = np.clip(self.delay - np.arange(-1, memory + 1), 0.0, span)
        steps = [scipy.linalg.expm(generator * (span - t))[:nx, nx:] for t in starts]
        G = np.hstack(list(np.diff(steps, axis=0)))
        return scipy.linalg.expm(A * span), np.pad(G, ((0, len(A) - nx), (0, 0)))


@dataclass(frozen=True, eq=False)
class Load:
    """Sines that act on the plant: at each of `omegas`, a column of ẋ for each that is apart."""

    omegas: Array
    rates: Array


@dataclass(frozen=True, eq=False)
class Response:
    """How a loop behaves. One that is unstable has only its decay.

    Attributes:
        decay: The rate of its slowest mode; negative if it is unstable.
        error: RMS, of each position.
        chatter: The RMS second difference of each input.
    """

    decay: float
    error: Array
    chatter: Array


class LinearLoop:
    """A controller for `model` that measures the positions, closed about each of `plants`.

    Args:
        model: What the controller believes.
        plants: What may be true.
        omegas: The frequencies in the estimator's disturbance, zero among them.
        noise: The standard deviation of each position that is measured in a period.
        load: The true disturbance.
    """

    def __init__(
        self,
        model: LinearPlant,
        plants: Sequence[LinearPlant],
        omegas: Sequence[float],
        noise: Array,
        load: Load,
    ) -> None:
        self._noise, self._load, (self._nx, self._nu) = noise, load, model.B.shape
        self._memory = memory = math.ceil(max(plant.delay for plant in (model, *plants))) + 2
        self._plants = [
            (*p.discretise(1.0, memory), p.gain * scipy.linalg.expm(p.A / 2)) for p in plants
        ]
        self._step = model.discretise(1.0, memory, omegas)
        self._held = self._step[1].reshape(-1, memory + 1, self._nu).sum(axis=1)
        self._prediction = model.discretise(model.delay, memory, omegas)
        A, d = model.disturbed(omegas)
        self._disturbance = d @ scipy.linalg.expm(A / 2)

    def regulator(self, cost: Array) -> Array:
        """Return K in u = −K·x, for the stage cost |cost·(x, u)|²."""
        nx = self._nx
        F, G = self._step[0][:nx, :nx], self._held[:nx]
        squares = cost.T @ cost / np.abs(cost).max() ** 2
        Q, S, R = squares[:nx, :nx], squares[:nx, nx:], squares[nx:, nx:]
        P = scipy.linalg.solve_discrete_are(F, G, (Q + Q.T) / 2, (R + R.T) / 2, s=S)
        return np.linalg.solve(R + G.T @ P @ G, G.T @ P @ F + S.T)

    def filter(self, input_noise: Array, drift: Array) -> Array:
        """Return the Kalman gain, for the noise on each input and the drift of its disturbance."""
        F, nx, size = self._step[0], self._nx, self._noise.max()
        G = self._held * input_noise / size
        Q, C = G @ G.T, np.eye(nx // 2, len(F))
        Q[nx:, nx:] += np.diag(np.repeat((drift / size) ** 2, (len(F) - nx) // self._nu))
        R = np.diag((self._noise / size) ** 2)
        P = scipy.linalg.solve_discrete_are(F.T, C.T, (Q + Q.T) / 2, R)
        return np.linalg.solve(C @ P @ C.T + R, C @ P).T

    def responses(self, K: Array, L: Array) -> list[Response]:
        """Return the response with each plant."""
        nx, nu, count = self._nx, self._nu, self._nx // 2
        ends = np.cumsum([nx, len(L), nu * self._memory])
        # Each quantity is rows over: the state, its prior estimate, past commands, and noise.
        x, prior, past, noise = np.split(np.eye(ends[-1] + count), ends)
        estimate = prior + L @ (x[:count] + self._noise[:, None] * noise - prior[:count])
        predicted = self._prediction[0] @ estimate + self._prediction[1][:, nu:] @ past
        u = -K @ predicted[:nx] - self._disturbance @ predicted
        commands = np.vstack([u, past])
        controller = np.vstack(
            [self._step[0] @ estimate + self._step[1] @ commands, commands[:-nu]]
        )
        outputs = np.vstack([x[:count], u - 2 * past[:nu] + past[nu : 2 * nu]])
        return [
            self._respond(np.vstack([F @ x + G @ commands, controller]), half_step, outputs)
            for F, G, half_step in self._plants
        ]

    def _respond(self, loop: Array, half_step: Array, outputs: Array) -> Response:
        size, count = len(loop), self._nx // 2
        A, B, C, D = loop[:, :size], loop[:, size:], outputs[:, :size], outputs[:, size:]
        decay = -math.log(max(np.abs(np.linalg.eigvals(A)).max(), 1e-9))
        if decay < 1e-7:
            return Response(decay, np.full(count, math.inf), np.full(self._nu, math.inf))
        covariance = scipy.linalg.solve_discrete_lyapunov(A, B @ B.T, method="bilinear")
        variances = np.abs(np.diag(C @ covariance @ C.T + D @ D.T))
        resolvents = np.exp(1j * self._load.omegas)[:, None, None] * np.eye(size) - A
        entries = np.eye(size, self._nx) @ half_step @ self._load.rates
        variances += (np.abs(C @ np.linalg.solve(resolvents, entries)) ** 2).sum(axis=(0, 2)) / 2
        return Response(decay, *np.split(np.sqrt(variances), [count]))
