"""Levenberg-Marquardt on the directions, carrier phases and sensors.

The cost is that of cost.py, for the whitened covariance Ry, M x M, and cumulants Cy, P x P:

    alpha || Ry - sum_i p_i w_i w_i^H - sum_m n_m Q_m ||^2 + beta || Cy - sum_i k_i b_i b_i^H ||^2.

Its two parts are the "orders", the matrices in the sums are the "terms", and p, n and k are the
"amplitudes". Each of D sources has an "atom" w, the unit vector along W G C a(omega). W whitens,
G C holds the sensors' gains and coupling, and a is exp(+j (omega positions + phi)), with a carrier
phase phi only in the widely linear fit. b is w (x) w, o_ij is |w_i^H w_j|^2, and F^T F is the
inverse of the Gram matrix of an order's terms. The snapshots are split into B blocks.

The parameters are always in this order: each omega, each carrier phase if there are any, and then
the parameters of G C. The amplitudes are not among them, since every fit solves for the best ones.

Write the cost as ||r||^2, where r is the data less the model, both orders weighted. Let J be the
model's Jacobian, with its component in the span of the terms removed, because the amplitudes take
that up. A Gauss-Newton step solves J^T J step = J^T r. J itself would have over P^2 rows, so it is
never formed: both sides are built from inner products of atoms and their derivatives.
"""

import numpy as np
from scipy.linalg import lapack

from foha_dist.estimation.fit.cost import MomentFit
from foha_dist.estimation.fit.whitening import column_products

# Damping is the multiple of its own diagonal that is added to J^T J.
_FIRST_DAMPING = 1e-4
_DAMPING_FACTOR = 10
_LEAST_DAMPING = 1e-8
_LEAST_DAMPING_AFTER_FAILURE = 0.03
_MOST_DAMPING = 1e4
_NEGLIGIBLE_DAMPING = 1e-9
_LARGEST_PHASE_STEP_RAD = 0.5


def _tangents(fit: MomentFit, hold_sensors: bool) -> np.ndarray:
    """Return kinds x M x D: the derivative of each atom, by each kind of parameter.

    The kinds are the atom's own omega, its own carrier phase if it has one, and each parameter of
    G C. With v = W G C a, the tangent is t = (I - w w^H) dv / ||v||. The part of dv along w is left
    out, since it could only rescale the source's terms.
    """
    # da / d omega = j diag(positions) a, and da / d phi = j a.
    own = [fit.objective.centred_positions * fit.steering]
    if fit.phases is not None:
        own.append(fit.steering)
    derivatives = fit.sensors.matrix @ (1j * np.array(own))
    if fit.sensors.manifold_parameters and not hold_sensors:
        derivatives = np.concatenate([derivatives, fit.sensors.derivatives() @ fit.steering])
    tangents = fit.moments.whiten(derivatives)
    return tangents - fit.atoms * (fit.atoms.conj() * tangents).sum(axis=1, keepdims=True)


class NormalEquations:
    """J^T J step = J^T r at a fit. With `hold_sensors`, the parameters of G C are left out."""

    matrix: np.ndarray
    """J^T J, parameters x parameters."""
    right_side: np.ndarray
    """J^T r, which is minus half the gradient of the cost."""

    def __init__(self, fit: MomentFit, hold_sensors: bool = False) -> None:
        self._fit = fit
        self._own_kinds = 1 if fit.phases is None else 2
        self._tangents = _tangents(fit, hold_sensors)
        alpha = fit.objective.second_weight
        beta = fit.moments.fourth_weight
        powers = fit.powers[: fit.source_count]

        # Both are kinds x D x D: w_i^H t_j, and the derivative of o_ij as w_j moves along t_j.
        atom_tangents = fit.atoms.conj().T @ self._tangents
        overlap_slopes = 2 * (fit.atom_products.conj() * atom_tangents).real
        matrix = self._matrix_at_fixed_amplitudes(atom_tangents, overlap_slopes)

        # Let X, terms x parameters, hold the inner product of each term with the model's
        # derivative. Moving w_j gives p_j do_ij with a source's term and 2 p_j Re(t_j^H Q_m w_j)
        # with the noise's, and 2 k_j o_ij do_ij in the fourth order. The amplitudes absorb F X.
        noise_slopes = 2 * column_products(fit.noise_on_atoms, self._tangents[:, None])
        second = self._by_parameter(np.concatenate([overlap_slopes, noise_slopes], axis=1) * powers)
        fourth = self._by_parameter(2 * fit.overlap * overlap_slopes * fit.kurtoses)
        self._absorbed_second = fit.second_root @ second
        self._absorbed_fourth = fit.fourth_root @ fourth
        matrix -= alpha * self._absorbed_second.T @ self._absorbed_second
        self.matrix = matrix - beta * self._absorbed_fourth.T @ self._absorbed_fourth

        # The residual is orthogonal to the terms already, so nothing of it is absorbed.
        second_data = fit.moments.covariance_diagonal[:, None] * fit.atoms
        second_noise = np.einsum("m,mij->ij", fit.powers[fit.source_count :], fit.noise_on_atoms)
        second_sources = (fit.atoms * powers) @ fit.atom_products
        fourth_data = self._contract(fit.cumulants_on_atoms)
        fourth_sources = (fit.atoms * fit.kurtoses) @ (fit.atom_products * fit.overlap)
        self.right_side = self._jacobian_product(
            second_data - second_noise - second_sources, fourth_data - fourth_sources
        )

    def _by_parameter(self, by_kind: np.ndarray) -> np.ndarray:
        """Turn kinds x ... x D into ... x parameters.

        An omega or a phase moves one atom. A sensor's parameter moves them all, so it gets the sum.
        """
        if len(by_kind) == 1:
            return by_kind[0]
        own = by_kind[: self._own_kinds]
        sensors = by_kind[self._own_kinds :].sum(axis=-1).T
        return np.concatenate([*own, sensors], axis=-1)

    def _matrix_at_fixed_amplitudes(
        self, atom_tangents: np.ndarray, overlap_slopes: np.ndarray
    ) -> np.ndarray:
        """Return J^T J as it would be if the amplitudes absorbed nothing.

        Moving w_i along t and moving w_j along u have the inner product

            c_ij Re[(t^H u)(w_j^H w_i) + (w_j^H t)(w_i^H u)] + d_ij (do_ij / dt)(do_ij / du),

        where d_ij = 2 beta k_i k_j and c_ij = 2 (alpha p_i p_j + d_ij o_ij). That is the mixed
        derivative of alpha p_i p_j o_ij + beta k_i k_j o_ij^2.
        """
        fit, tangents = self._fit, self._tangents
        count = fit.source_count
        powers = fit.powers[:count]
        d = 2 * fit.moments.fourth_weight * fit.kurtoses[:, None] * fit.kurtoses
        c = 2 * (fit.objective.second_weight * powers[:, None] * powers + d * fit.overlap)
        c_products = c * fit.atom_products.conj()

        own = self._own_kinds
        first_sensor = own * count
        size = first_sensor + len(tangents) - own
        matrix = np.empty((size, size))
        for t in range(own):
            rows = matrix[t * count : (t + 1) * count]
            for u in range(own):
                block = c_products * (tangents[t].conj().T @ tangents[u])
                block = (block + c * atom_tangents[t].T * atom_tangents[u]).real
                block = block + d * overlap_slopes[t].T * overlap_slopes[u]
                rows[:, u * count : (u + 1) * count] = block
        if size == first_sensor:
            return matrix

        # Where u is a sensor's parameter, the formula is summed over j. Each of its three products
        # is split into the factor that depends on t, and the rest.
        matrix[:, first_sensor:] = 0
        for with_t, with_u in (
            (tangents.conj(), tangents[own:] @ c_products.T),
            (atom_tangents, np.ascontiguousarray((c * atom_tangents[own:]).swapaxes(1, 2))),
            (overlap_slopes, (d * overlap_slopes[own:]).swapaxes(1, 2)),
        ):
            own_by_sensor = np.einsum("aij,sij->ajs", with_t[:own], with_u).real
            matrix[:first_sensor, first_sensor:] += own_by_sensor.reshape(first_sensor, -1)
            flat_t = with_t[own:].reshape(len(with_u), -1)
            flat_u = with_u.reshape(len(with_u), -1)
            matrix[first_sensor:, first_sensor:] += (flat_t @ flat_u.T).real
        matrix[first_sensor:, :first_sensor] = matrix[:first_sensor, first_sensor:].T
        return matrix

    def _contract(self, on_atoms: np.ndarray) -> np.ndarray:
        """Turn E b, ... x P x D, into ... x M x D: sum_bcd E_abcd w_b* w_c w_d for each atom w.

        E is any matrix laid out like Cy, and E_abcd is the tensor that it stands for.
        """
        moments = self._fit.moments
        matrices = (on_atoms * (1 / moments.pair_weights)).take(moments.pairs.index, -2)
        return np.einsum("...abi,bi->...ai", matrices, self._fit.atoms.conj())

    def _jacobian_product(self, second: np.ndarray, fourth: np.ndarray) -> np.ndarray:
        """Return J^T e at fixed amplitudes, for a change e in the data or for a stack of B changes.

        `second` is the change in Ry times each atom, and `fourth` is the change in Cy after
        `_contract`. Moving w_i along t gives Re t^H (2 alpha p_i second_i + 4 beta k_i fourth_i).
        """
        fit = self._fit
        weighted = 2 * fit.objective.second_weight * fit.powers[: fit.source_count] * second
        weighted = weighted + 4 * fit.moments.fourth_weight * fit.kurtoses * fourth
        tangents = self._tangents if weighted.ndim == 2 else self._tangents[:, None]
        return self._by_parameter(column_products(tangents, weighted))

    def block_right_sides(self) -> np.ndarray:
        """Return B x parameters: J^T e, for each block's share e of the error in the data."""
        fit = self._fit
        second, fourth = fit.sampling.errors_on_atoms
        absorbed_second, absorbed_fourth = fit.sampling.absorbed_errors
        sides = self._jacobian_product(second, self._contract(fourth))
        sides = sides - fit.objective.second_weight * absorbed_second @ self._absorbed_second
        return sides - fit.moments.fourth_weight * absorbed_fourth @ self._absorbed_fourth

    def solve(
        self,
        right_side: np.ndarray,
        damping: float = _NEGLIGIBLE_DAMPING,
        among: np.ndarray | None = None,
    ) -> np.ndarray:
        """Return (J^T J + damping diag(J^T J))^-1 `right_side`, or zeros if that is singular.

        The mask `among` picks the parameters to solve for, and the rest are held.
        """
        damped = self.matrix.copy() if among is None else self.matrix[np.ix_(among, among)]
        diagonal = np.abs(damped.diagonal())
        # The two small terms damp a parameter that has no effect, such as an absent source's omega.
        damped.flat[:: len(diagonal) + 1] += damping * (diagonal + 1e-9 * diagonal.max() + 1e-30)
        *_, solution, singular = lapack.dgesv(damped, right_side)
        return np.zeros_like(right_side) if singular else solution


def _moved(fit: MomentFit, step: np.ndarray) -> MomentFit:
    """Return the fit after a step, each part of which is limited in size."""
    count = fit.source_count
    endfire = fit.objective.endfire_omega
    # One over the aperture keeps a weak source within its own lobe. The positions rise from 0.
    largest = 1 / fit.moments.positions[-1]
    omega = fit.omega + step[:count].clip(-largest, largest)
    if endfire < np.pi:  # otherwise every omega is a real direction, modulo 2 pi
        omega = omega.clip(-endfire, endfire)
    if fit.phases is None:
        return MomentFit(fit.objective, omega, fit.sensors.moved(step[count:]))
    turns = step[count : 2 * count].clip(-_LARGEST_PHASE_STEP_RAD, _LARGEST_PHASE_STEP_RAD)
    return MomentFit(fit.objective, omega, fit.sensors.moved(step[2 * count :]), fit.phases + turns)


def descend(
    fit: MomentFit, *, steps: int, tolerance: float, hold_sensors: bool = False
) -> MomentFit:
    """Take up to `steps` steps, each of which lowers the cost. With none, return `fit` itself.

    It stops when the drop that the next step predicts, step^T J^T r, is no more than `tolerance` in
    units of chi-squared. A tolerance of 1 is a step of about one standard error.
    """
    if not fit.source_count:
        return fit
    damping = _FIRST_DAMPING
    for _ in range(steps):
        equations = NormalEquations(fit, hold_sensors)
        while True:
            step = equations.solve(equations.right_side, damping)
            predicted = abs(step @ equations.right_side) * fit.moments.chi2_per_cost
            if not predicted > tolerance or damping > _MOST_DAMPING:  # NaN stops it too
                return fit
            moved = _moved(fit, step)
            if moved.cost < fit.cost:
                break
            damping = max(_DAMPING_FACTOR * damping, _LEAST_DAMPING_AFTER_FAILURE)
        fit = moved
        damping = max(damping / _DAMPING_FACTOR, _LEAST_DAMPING)
    return fit
