"""The AC equations of one hour in per unit, and how their solution moves with the settings."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gpu_narp.analyses.ac.case import BR_R, BS, AcData, branch_admittances
from gpu_narp.analyses.ac.power_flow import Schedule
from gpu_narp.analyses.voltage_control.controls import Controls
from gpu_narp.formats.matpower.case import GS
from gpu_narp.model import Array

MAX_ITERATIONS = 12
SOLVED_PU = 1e-9
NUDGE = 1e-6


class Readings(NamedTuple):
    """What the search goes by."""

    losses: Array  # whose squares add up to the loss
    deviations: Array  # of each bus's voltage from 1
    limited: Array  # each bus's voltage, each generator's reactive power, and each branch's flow at both ends


class Circuit:
    """The network at some settings."""

    def __init__(self, data: AcData) -> None:
        self.data, self.admittance = data, branch_admittances(data.branch)
        self.shunt = (data.bus[:, GS] + 1j * data.bus[:, BS]) / data.base_mva

    def flows(self, voltage: Array) -> tuple[Array, Array]:
        """The power into each branch at its two ends, and that which leaves each bus."""
        at_from, at_to = ends = voltage[self.data.ends]
        own = self.admittance
        power = ends * np.conj(
            [own.from_from * at_from + own.from_to * at_to, own.to_from * at_from + own.to_to * at_to]
        )
        leaving = np.abs(voltage) ** 2 * self.shunt.conj()
        np.add.at(leaving, self.data.ends.ravel(), power.ravel())
        return power, leaving

    def power_derivatives(self, voltage: Array) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Of what leaves each bus, against each angle and against each magnitude."""
        (first, second), own, buses = self.data.ends, self.admittance, np.arange(len(voltage))
        rows, columns = np.r_[first, first, second, second, buses], np.r_[first, second, first, second, buses]
        entries = np.r_[own.from_from, own.from_to, own.to_from, own.to_to, self.shunt]
        parts = sparse.csr_array((voltage[rows] * np.conj(entries * voltage[columns]), (rows, columns)))
        totals = sparse.csr_array((parts.sum(axis=1), (buses, buses)))
        return 1j * (totals - parts), sparse.csr_array((totals + parts).multiply(1 / np.abs(voltage)))


class Equations:
    """Generators hold their voltages, whatever reactive power that takes. The search keeps that within limits."""

    def __init__(self, controls: Controls, schedule: Schedule) -> None:
        self.controls, data = controls, controls.data
        self.wanted = (
            schedule.output_mw - schedule.load_mw + 1j * (data.fixed_mvar - schedule.load_mvar)
        ) / data.base_mva
        self.free_angles, self.free_magnitudes = np.flatnonzero(~schedule.is_slack), np.flatnonzero(~data.holds_voltage)

    def _mismatch(self, circuit: Circuit, voltage: Array) -> Array:
        error = circuit.flows(voltage)[1] - self.wanted
        return np.concatenate([error.real[self.free_angles], error.imag[self.free_magnitudes]])

    def _jacobian(self, circuit: Circuit, voltage: Array) -> sparse.csc_matrix:
        by_angle, by_magnitude = circuit.power_derivatives(voltage)
        sensitivities = sparse.hstack(
            [by_angle[:, self.free_angles], by_magnitude[:, self.free_magnitudes]], format="csr"
        )
        return sparse.csc_matrix(
            sparse.vstack([sensitivities.real[self.free_angles], sensitivities.imag[self.free_magnitudes]])
        )

    def _corrected(self, voltage: Array, correction: Array) -> Array:
        angle, magnitude = np.angle(voltage), np.abs(voltage)
        angle[self.free_angles] -= correction[: len(self.free_angles)]
        magnitude[self.free_magnitudes] -= correction[len(self.free_angles) :]
        return np.asarray(magnitude * np.exp(1j * angle))

    def _at(self, values: Array, voltage: Array) -> tuple[Circuit, Array]:
        data = self.controls.applied(values)
        return Circuit(data), np.where(data.holds_voltage, voltage / np.abs(voltage) * data.setpoint, voltage)

    def solve(self, values: Array, start: Array) -> Array | None:
        """The voltages at some settings, by Newton's method. None if it finds none."""
        circuit, voltage = self._at(values, start)
        for _ in range(MAX_ITERATIONS):
            mismatch = self._mismatch(circuit, voltage)
            if np.abs(mismatch).max(initial=0) < SOLVED_PU:
                return voltage
            try:
                voltage = self._corrected(voltage, splu(self._jacobian(circuit, voltage)).solve(mismatch))
            except RuntimeError:  # the matrix is singular
                break
        return None

    def readings(self, values: Array, voltage: Array) -> Readings:
        """Of a solution."""
        circuit = Circuit(self.controls.applied(values))
        power, leaving = circuit.flows(voltage)
        (at_from, at_to), own = voltage[circuit.data.ends], circuit.admittance
        losses = (at_from / own.ratio - at_to) * own.series * np.sqrt(np.maximum(circuit.data.branch[:, BR_R], 0))
        reactive = (leaving - self.wanted).imag[self.controls.generators]
        limited = np.concatenate([np.abs(voltage), reactive, np.abs(power).ravel()])
        return Readings(np.concatenate([losses.real, losses.imag]), np.abs(voltage) - 1, limited)

    def sensitivities(self, values: Array, voltage: Array, which: Array) -> Readings:
        """[reading, setting], for some of the settings: each is nudged, and followed by one step of Newton's method."""
        circuit = Circuit(self.controls.applied(values))
        factors, left_over = splu(self._jacobian(circuit, voltage)), self._mismatch(circuit, voltage)
        here, moved = self.readings(values, voltage), []
        for setting in which:
            nudged = values + NUDGE * (np.arange(len(values)) == setting)
            circuit, start = self._at(nudged, voltage)
            correction = factors.solve(self._mismatch(circuit, start) - left_over)
            moved.append(self.readings(nudged, self._corrected(start, correction)))
        return Readings(
            *((np.array(own) - base).T / NUDGE for own, base in zip(zip(*moved, strict=True), here, strict=True))
        )
