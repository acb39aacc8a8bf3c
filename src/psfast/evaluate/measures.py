"""Every measure in the user's unit, from plans that work in mean sizes and inside the support.

Each step works on the points of all models at once; only the question to a plan is put model by
model. Errors are relative, as the tolerance is.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from psfast.arguments import Floats
from psfast.evaluate import jumps
from psfast.evaluate.store import Lease
from psfast.numerics.logs import LOG_TINY, ULP, Logs
from psfast.solvers.plan import Accuracy, Curve, Plan

# The number of each point's model in the store.
Models = NDArray[np.intp]
# The curve of a plan behind each measure that takes a time.
CURVES: dict[str, Curve] = {"sf": "sf", "logsf": "sf", "cdf": "cdf", "pdf": "pdf"}
# With a relative error of this much, not even the first digit is known.
NO_DIGIT = 0.5
# A value that surely underflows gets at most this error, so that it counts as known.
UNDERFLOW_ERROR = 0.1
_LOG_HUGE = math.log(sys.float_info.max)
# A Newton step of the size of an error needs no better slope than this.
_ROUGH_DENSITY = Accuracy(1e-3, -math.inf)


class Measures:
    """For one thread and one call. NumPy's floating-point warnings must be off."""

    def __init__(self, lease: Lease, method: str, tolerance: float) -> None:
        self.lease, self._method, self.tolerance = lease, method, tolerance
        self._solver, self._models = lease.store.solver, lease.store.models
        self._family, self._unit = self._solver.family, float(self._solver.mean_size)

    def evaluate(
        self, measure: str, models: Models, points: NDArray[Any]
    ) -> tuple[NDArray[Any], Floats]:
        """Values and relative errors. A point is a time, a probability, an s or an order."""
        if measure in CURVES:
            values, errors = self._distribution(measure, models, points)
        elif measure in ("isf", "ppf"):
            values, errors = self._quantiles(measure == "isf", models, points)
        elif measure == "lst":
            values, errors = self._transform(models, points)
        else:
            values, errors = self._constants(measure, models, points)
        errors[np.isnan(errors)] = np.inf
        return values, errors

    def plain_value(self, measure: str, point: float) -> tuple[float, float] | None:
        """For a family of one model: a value and its absolute error, at a tenth of the cost.

        It is None wherever `evaluate` has more to do: at the ends of the support, beside a jump,
        for a miss and for an underflow.
        """
        if measure in CURVES:
            value, error = self._plain_distribution(measure, point)
        elif measure in ("isf", "ppf") and self._method == "auto":
            value, error = self._plain_quantile(measure == "isf", point)
        else:
            return None
        if error and self._family.load_error:
            error += float(self.load_errors(measure, 0, point, value))
        scale = max(1.0, -value) if measure == "logsf" else value
        if error <= self.tolerance and sys.float_info.min <= scale < math.inf:
            return value, scale * error
        return None

    def load_errors(self, measure: str, models: Models | int, points: Any, values: Any) -> Any:
        """Roughly, the relative errors that come of a load that follows from a rounded mean.

        Times go as 1/slack, and the decay rate as its square, hence the 2. `power` is about how
        many times a relative change in all times shows in the value.
        """
        power: Any = points if measure == "moment" else 1
        if measure in ("sf", "pdf", "lst"):
            sizes = np.fmin(np.fmax(abs(values), sys.float_info.min), sys.float_info.max)
            power = np.maximum(1 + abs(np.log(sizes)), sizes if measure == "lst" else 0)
        load, slack = self._models[models, 0], self._models[models, 1]
        return 2 * power * (self._family.load_error * load / slack)

    def _ask(
        self,
        question: Callable[[Plan, Any], Sequence[Any]],
        models: Models,
        arguments: NDArray[Any],
    ) -> list[NDArray[Any]]:
        """Each plan answers with some arrays, at the distinct and rising arguments of its model."""
        if len(self._models) == 1 or (models == models[0]).all():
            if arguments.dtype.kind == "f" and (arguments[1:] > arguments[:-1]).all():
                return list(question(self.lease.plan(int(models[0])), arguments))
            distinct, places = np.unique(arguments, return_inverse=True)
            return [found[places] for found in question(self.lease.plan(int(models[0])), distinct)]
        order = np.lexsort((arguments, models))
        models, arguments = models[order], arguments[order]
        is_new = np.append(True, (models[1:] != models[:-1]) | (arguments[1:] != arguments[:-1]))
        models, distinct = models[is_new], arguments[is_new]
        starts = np.flatnonzero(np.diff(models, prepend=-1))
        spans = pairwise([*starts.tolist(), len(models)])
        answers = [
            question(self.lease.plan(model), distinct[start:stop])
            for model, (start, stop) in zip(models[starts].tolist(), spans, strict=True)
        ]
        places = np.empty(len(order), np.intp)
        places[order] = is_new.cumsum() - 1
        return [np.concatenate(parts)[places] for parts in zip(*answers, strict=True)]

    def _logs(self, curve: Curve, models: Models, times: Floats, accuracy: Accuracy) -> Logs:
        return Logs(*self._ask(lambda plan, t: plan.logs(curve, t, accuracy), models, times))

    def _accuracy(self, measure: str) -> Accuracy:
        if measure == "logsf":
            return Accuracy(self.tolerance, -math.inf, True, self._method)
        return Accuracy(self.tolerance, LOG_TINY + self._log_unit(measure), False, self._method)

    def _log_unit(self, measure: str) -> float:
        """What the log of a value loses in the user's unit. Only a density has a unit."""
        return math.log(self._unit) if measure == "pdf" else 0.0

    def _distribution(self, measure: str, models: Models, x: Floats) -> tuple[Floats, Floats]:
        logs, errors = self._logs_anywhere(measure, models, x)
        errors[np.isnan(errors)] = np.inf
        if measure == "logsf":
            np.divide(errors, -logs, out=errors, where=(logs < -1) & (errors < np.inf))
            return np.where(errors < NO_DIGIT, np.minimum(logs, 0), np.nan), errors
        logs -= self._log_unit(measure)
        # An upper bound this small proves an underflow.
        vanishes = logs + np.where(errors < np.inf, errors, 0) < LOG_TINY
        values = np.where(errors < NO_DIGIT, np.exp(logs), np.where(vanishes, 0, np.nan))
        errors = np.where(vanishes, np.minimum(errors, UNDERFLOW_ERROR), errors)
        return values if measure == "pdf" else np.minimum(values, 1), errors

    def _logs_anywhere(self, measure: str, models: Models, x: Floats) -> Logs:
        """Before the support begins, and at infinity, no plan is asked."""
        curve, (load, _, size, size_error) = CURVES[measure], self._models.take(models, 0).T
        if self._family.size is None:
            # A positive time must not round to 0, where the cdf is exactly 0.
            times = np.where(x > 0, np.maximum(x / self._unit, math.ulp(0)), x)
            has_begun = x >= 0 if curve == "pdf" or self._mass_at_zero else x > 0
        else:
            times, lags = jumps.place(x, size, size_error, self._unit, self._solver.jump_width)
            has_begun = times >= size / self._unit
        is_one = (curve != "pdf") & (has_begun == (curve == "cdf"))
        found = Logs(np.where(np.isnan(x), np.nan, np.where(is_one, 0, -np.inf)), np.zeros(len(x)))
        if (inside := has_begun & (x < np.inf)).any():
            found.log[inside], found.error[inside] = self._logs_at_any_scale(
                measure, models[inside], times[inside], load[inside] > 0
            )
            if self._family.size is not None:
                jumps.allow_for_singular_density(
                    self._family.law,
                    curve,
                    times,
                    np.where(load > 0, lags, -1),
                    size / self._unit,
                    found,
                )
        return found

    def _logs_at_any_scale(
        self, measure: str, models: Models, times: Floats, is_busy: NDArray[np.bool_]
    ) -> Logs:
        """Past the times that can be solved, the value at the nearest one stands in.

        Where a probability falls on toward 0, that is an upper bound. Where it rises on, the error
        takes in the distance to its limit. A density is unknown there.
        """
        curve = CURVES[measure]
        inner = np.where(is_busy & (times > 0), times.clip(*self._solver.time_range), times)
        found = self._logs(curve, models, inner, self._accuracy(measure))
        if (moved := inner != times).any():
            is_sf = curve == "sf"
            bounded = moved & ((times > inner) == is_sf) & (curve != "pdf")
            near_limit = moved & ~bounded & (curve != "pdf")
            limit = math.log1p(-self._mass_at_zero) if is_sf else 0.0
            found.error[near_limit] += np.abs(limit - found.log[near_limit])
            found.log[bounded] += np.where(found.error < np.inf, found.error, 0)[bounded]
            found.log[moved & ~(bounded | near_limit)] = np.inf
            found.error[moved & ~near_limit] = np.inf
        return found

    def _plain_distribution(self, measure: str, x: float) -> tuple[float, float]:
        _, _, size, size_error = self._models[0].tolist()
        time, (least, most) = x / self._unit, self._solver.time_range
        if size:
            time = jumps.place_plainly(x, size, size_error, self._unit, measure == "pdf")
        if not least < time < most:
            return math.nan, math.inf
        found = self.lease.plan(0).logs(CURVES[measure], np.array([time]), self._accuracy(measure))
        log, error = found.log.item() - self._log_unit(measure), found.error.item()
        if measure == "logsf":
            return min(log, 0.0), error / max(1.0, -log)
        return float(np.exp(log if measure == "pdf" else min(log, 0.0))), error

    @property
    def _mass_at_zero(self) -> float:
        sizes, masses = self._family.stay_alone._atoms
        return (
            float(masses[0]) if self._family.size is None and len(sizes) and not sizes[0] else 0.0
        )

    def _quantiles(self, upper: bool, models: Models, p: Floats) -> tuple[Floats, Floats]:
        """A negative p stands for 1 + p, which a double could not hold."""
        load, _, size, _ = self._models[models].T
        # Each is sought on the smaller tail, which is the sf where `by_sf`.
        flipped = (p < 0) | (p > 0.5 if upper else p >= 0.5)
        small, by_sf = np.where(p < 0, -p, np.minimum(p, 1 - p)), flipped != upper
        start, end = self._family.stay_alone._support if self._family.size is None else (size, size)
        at_start = np.where(by_sf, small >= 1 - self._mass_at_zero, small <= self._mass_at_zero)
        values = np.where(at_start, start, np.where(load > 0, np.inf, end))
        values[np.isnan(p)] = np.nan
        errors, inside = np.zeros(len(p)), (small > 0) & ~at_start & ((load > 0) | (size == 0))
        if not len(where := np.flatnonzero(inside)):
            return values, errors
        signed = np.where(by_sf, small, -small)[where]
        times, errors[where], at_jump = self._ask(self._search, models[where], signed)
        if self._method != "auto":
            smooth = ~at_jump & (errors[where] < np.inf) & (load[where] > 0)
            steps = self._steps_to_method(models[where][smooth], times[smooth], signed[smooth])
            times[smooth] *= np.where(np.abs(steps) < NO_DIGIT, 1 + steps, np.nan)
            errors[where[smooth]] += np.abs(steps)
        values[where] = times * self._unit
        for k in where[at_jump].tolist():
            values[k] = jumps.exact_place(float(values[k]), float(size[k]))
        return values, errors

    def _search(self, plan: Plan, signed: Floats) -> Sequence[Any]:
        """The rising arguments are values of minus the cdf, and then values of the sf."""
        split, parts = int(signed.searchsorted(0)), []
        if split:
            lower = plan.quantiles(False, -signed[split - 1 :: -1], self.tolerance)
            parts.append([column[::-1] for column in lower])
        if split < len(signed):
            parts.append(list(plan.quantiles(True, signed[split:], self.tolerance)))
        return parts[0] if len(parts) == 1 else list(map(np.concatenate, zip(*parts, strict=True)))

    def _steps_to_method(self, models: Models, times: Floats, signed: Floats) -> Floats:
        """Newton's step to where the named method puts each quantile, over the time."""
        steps = np.zeros(len(times))
        for curve, side in (("sf", signed > 0), ("cdf", signed < 0)):
            if side.any():
                own, t, p = models[side], times[side], signed[side]
                named = self._logs(cast(Curve, curve), own, t, self._accuracy(curve)).log
                density = self._logs("pdf", own, t, _ROUGH_DENSITY).log
                log_p = np.log(np.abs(p))
                steps[side] = np.sign(p) * np.expm1(named - log_p) * np.exp(log_p - density) / t
        return steps

    def _plain_quantile(self, upper: bool, p: float) -> tuple[float, float]:
        load, _, size, _ = self._models[0].tolist()
        by_sf = upper != (p < 0 or (p > 0.5 if upper else p >= 0.5))
        small = -p if p < 0 else min(p, 1 - p)
        if not (
            load and (0 < small < 1 - self._mass_at_zero if by_sf else small > self._mass_at_zero)
        ):
            return math.nan, math.inf
        times, errors, at_jump = self.lease.plan(0).quantiles(
            by_sf, np.array([small]), self.tolerance
        )
        x = times.item() * self._unit
        return jumps.exact_place(x, size) if at_jump[0] else x, errors.item()

    def _transform(self, models: Models, points: NDArray[Any]) -> tuple[NDArray[Any], Floats]:
        s = points.astype(complex) * self._unit
        values, errors = np.full(len(s), np.nan, complex), np.zeros(len(s))
        values[s == 0], values[points.real == np.inf] = 1, self._mass_at_zero
        values[points == -np.inf] = np.inf
        if (tried := np.isfinite(points) & (s != 0)).any():
            values[tried], errors[tried] = self._ask(
                lambda plan, s: plan.transform(s, self.tolerance), models[tried], s[tried]
            )
        values[~(errors < NO_DIGIT)] = np.nan
        return values if points.dtype.kind == "c" else values.real, errors

    def _constants(self, measure: str, models: Models, orders: Floats) -> tuple[Floats, Floats]:
        """One number of each model, such as its decay rate. Only a moment has an order."""
        pairs = list(zip(models.tolist(), orders.astype(int).tolist(), strict=True))
        found = {
            (model, order): (
                self._moment(model, order)
                if measure == "moment"
                else self._constant(measure, model)
            )
            for model, order in sorted(set(pairs))
        }
        values, errors = np.array([found[pair] for pair in pairs]).T
        return values, errors

    def _constant(self, measure: str, model: int) -> tuple[float, float]:
        value, error = getattr(self.lease.plan(model), measure)(self.tolerance)
        return value / self._unit if measure == "decay_rate" else value, error

    def _moment(self, model: int, order: int) -> tuple[float, float]:
        _, slack, size, _ = self._models[model].tolist()
        if order == 0:
            return 1.0, 0.0
        if self._family.is_mg1:
            if order == 1:
                return (size or self._unit) / slack, 2 * ULP
            # By Jensen's inequality E V^n >= E (B / slack)^n, which may already overflow.
            if self._log_size_moment(size, order) - order * math.log(slack) > 1 + _LOG_HUGE:
                return math.inf, math.inf
        log, error = self.lease.plan(model).log_moment(order, self.tolerance)
        if log == math.inf:
            return log, error
        scale = order * math.log(self._unit)
        return float(np.exp(log + scale)), error + 2 * ULP * max(abs(log + scale), abs(scale))

    def _log_size_moment(self, size: float, order: int) -> float:
        """Of a lower bound on E B^order. NaN if that is infinite, which is no overflow."""
        if size:
            return order * math.log(size)
        profile = self._family.law._profile
        if order >= profile.tail_index:
            return math.nan
        return profile.log_moment_beyond(order, 1.0) + order * math.log(self._unit)
