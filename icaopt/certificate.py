"""How near a design is to the optimum."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from icaopt import inputs
from icaopt.arrays import Array, quiet
from icaopt.certification.certify import Certification
from icaopt.compiling import describing, protocol_points, protocol_views
from icaopt.compiling.curves import curves_view
from icaopt.compiling.protocols import CompiledProtocols
from icaopt.design import Design
from icaopt.errors import ConvergenceWarning, caller_level, warn_of_ambiguity
from icaopt.records.certificate import COMPROMISES, CertificateRecord, IncompleteProblem
from icaopt.records.evidence import CONCLUSIVE, MEAN_OVER_REGION, PRIOR, is_conclusive
from icaopt.records.history import Step
from icaopt.records.views import AimsView, ConvergenceView, DesignView, Views
from icaopt.reports import report

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from icaopt.problem import Problem


class Certificate(report.Displayed):
    """A design's value, its sensitivity function, and the bound on its efficiency that follows.

    The sensitivity at x is the rate at which the value would fall if observations were moved to x. By the
    equivalence theorem a design is optimal if and only if it is nowhere above zero.

    Attributes
    ----------
    design : Design
    value : float
    value_error : float
        The estimated error of cubature in ``value``; 0 where there is no integral.
    elb : float or None
        A lower bound on the efficiency against all designs on the space; None where no theorem gives one.
    evidence : dict
        For each part of the bound, "proved", "enumerated", "estimated" or "searched". It is empty without a bound.
    proved : bool
        Whether there is a bound, and no part of it rests on an estimate or a search.
    max_sensitivity : float or None
        The sensitivity's highest value over the space.
    peak : ndarray or None
        Where it has that value, as a row of ``design.points``. If that protocol has more samples than the design has
        columns for, the row has a column for each sample that the space allows. With `Arms` there is one row for each.
    worst_cases : list of dict, or None
        For minimax, the parameter values that the bound rests on, the very worst first.
    measure : ndarray or None
        The weight of each of ``worst_cases`` in the sensitivity function.
    rivals : list of dict, or None
        For T and KL, the parameters of the nearest rival, and of any that tie with it, for each aim in turn. Of many
        true parameter vectors, they are those for the most central one, or for the worst case.

    Examples
    --------
    >>> from icaopt import Design, Local, Model, Problem
    >>> problem = Problem(Model("a + b*x", "x"), {"x": (-1, 1)}, Local({"a": 0, "b": 1}))
    >>> certificate = problem.verify(Design([-0.5, 0.5]))
    >>> round(certificate.max_sensitivity, 6), certificate.sensitivity([0, 0.5]).round(6) + 0
    (3.0, array([-1.,  0.]))
    """

    def __init__(
        self, findings: CertificateRecord, problem: Problem | IncompleteProblem, verdict: Certification | None = None
    ) -> None:
        """Users get one from `Problem.verify`. The certification, ``verdict``, is made when needed if left out.

        The arguments' names are part of the public signature, so they stay.
        """
        self._record = findings
        self._stated = problem
        self._known_certification = verdict
        self.design: Design = findings.design
        self.value = findings.value
        self.value_error = findings.value_error
        self.elb = findings.elb
        self.evidence: dict[str, str] = dict(findings.evidence or {})
        self.proved = is_conclusive(findings.evidence or {})
        self.max_sensitivity = findings.max_sensitivity
        self.worst_cases = findings.worst_cases
        self.rivals = None if findings.rivals is None else [dict(rival.parameters) for rival in findings.rivals]
        self.peak: Array | None = None if findings.peak is None else np.array(findings.peak)
        self.measure: Array | None = None if findings.measure is None else np.array(findings.measure)

    @classmethod
    def _of(
        cls, problem: Problem, certification: Certification, readings: Sequence[str] = (), subjects: int | None = None
    ) -> Certificate:
        for caveat in certification.estimate.caveats:
            warn_of_ambiguity(caveat)
        record = describing.certificate_record(problem._compiled, certification, readings, subjects)
        return cls(record, problem, certification)

    def _against(self, free: Certification) -> Certificate:
        """With the bound that follows from the best design without a limit on its groups."""
        problem, own = self._problem, self._certification
        return Certificate(
            describing.against_the_free_optimum(problem._compiled, self._record, own, free), problem, own
        )

    def _warn_unless_proved(self) -> None:
        """A prior's mean is always an estimate, and so is a mean over a region under one; that is no news."""
        record = self._record
        excused = (PRIOR, MEAN_OVER_REGION) if PRIOR in self.evidence else ()
        if self.elb == 0 and not record.is_unverified:  # which claims nothing
            return
        if self.evidence and all(kind in CONCLUSIVE or part in excused for part, kind in self.evidence.items()):
            return
        state = "there is no bound"
        if record.evidence:
            state = f"its evidence is {report.evidence_text(record.evidence, record.evidence_remark)}"
        warnings.warn(f"prove=True could not prove the bound: {state}.", ConvergenceWarning, stacklevel=caller_level())

    def __reduce__(self) -> tuple[Any, ...]:
        return Certificate, (self._record, self._stated)

    @property
    def _problem(self) -> Problem:
        if isinstance(self._stated, IncompleteProblem):
            raise ValueError(self._stated.message)
        return self._stated

    @property
    def _certification(self) -> Certification:
        if self._known_certification is None:
            self._known_certification = self._problem.verify(self.design)._certification
        return self._known_certification

    @quiet
    def sensitivity(self, points: Any) -> Array:
        """The sensitivity at points given as for `Design`: values, rows or columns by name.

        With `Samples` a point is one subject's protocol: a list of times with its settings, or a row laid out as
        ``design.points``. With `Arms` each row is still one arm. The sensitivity of a schedule is the mean of its
        arms', weighted by their sizes and any costs, and it is that mean which is 0 in an optimal design.

        Examples
        --------
        >>> from icaopt import Design, Local, Model, Problem
        >>> problem = Problem(Model("a + b*x", "x"), {"x": (-1, 1)}, Local({"a": 0, "b": 1}))
        >>> problem.verify(Design([-1, 1])).sensitivity({"x": [0, 0.5]}).round(6)
        array([-1.  , -0.75])
        >>> from icaopt import Samples
        >>> problem = Problem(Model("a + b*x", "x"), {"x": Samples(2, (-1, 1))}, Local({"a": 0, "b": 1}))
        >>> problem.verify(Design({"x": [[-1, 1]]})).sensitivity({"x": [[0, 1], [0]]}).round(6)
        array([-0.5, -1.5])
        """
        compiled = self._problem._compiled
        if isinstance(compiled, CompiledProtocols):
            return self._certification.sensitivity(protocol_points.read(compiled, self.design, points))
        names = compiled.statement.model.predictors
        if inputs.is_table(points):
            categories = self._problem.space._categories
            columns = inputs.read_table(points, "points").select(names, "predictor").columns
            points = np.column_stack(
                [column.as_read(categories.get(name)) for name, column in zip(names, columns, strict=True)]
            )
        rows = inputs.array(points, "points")
        is_list_of_values = len(names) == 1 and rows.ndim < 2
        is_list_of_rows = rows.ndim <= 2 and rows.shape[-1:] == (len(names),)
        if not (is_list_of_values or is_list_of_rows):
            raise ValueError(f"points needs one value for each of {', '.join(names)} in a row; got shape {rows.shape}.")
        return self._certification.sensitivity(rows.reshape(-1, len(names)))

    def plot(self, kind: str | None = None, *, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw the sensitivity function, with `Samples` the schedule, or another view of the design; see `Result.plot`.

        Examples
        --------
        >>> from icaopt import Design, Local, Model, Problem
        >>> problem = Problem(Model("a + b*x", "x"), {"x": (-1, 1)}, Local({"a": 0, "b": 1}))
        >>> problem.verify(Design([-1, 0, 1])).plot().get_xlabel()
        'x'
        """
        return self._draw(kind, (), ax, options)

    def _draw(self, kind: str | None, history: Sequence[Step], ax: Axes | None, options: dict[str, Any]) -> Axes:
        from icaopt import plotting  # Matplotlib is slow to import

        record = self._record
        has_aims = record.approach in COMPROMISES or (record.rivals is not None and record.criterion == "compound")
        views = Views(
            design=lambda: DesignView(record, self._problem._compiled.domain),
            sensitivity=lambda: describing.sensitivity_view(record, self._certification),
            convergence=lambda: ConvergenceView(record, history),
            efficiency=lambda: describing.efficiency_view(record, self._problem._compiled, self._certification),
            prediction=lambda: describing.prediction_view(record, self._problem._compiled, self._certification),
            schedule=lambda: protocol_views.schedule_view(record, self._problem._compiled),
            profiles=lambda: protocol_views.profile_view(record, self._certification),
            curves=lambda: curves_view(record, self._problem._compiled),
            aims=(lambda: AimsView(record, self._problem._parts(self.design))) if has_aims else None,
            has_protocols=record.design._sampled is not None,
            has_several_models=has_aims or record.rivals is not None,
        )
        return plotting.draw(kind, views, ax, options)

    def _report(self) -> report.Report:
        return report.of_certificate(self._record)
