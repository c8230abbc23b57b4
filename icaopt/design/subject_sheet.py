"""The samples of a design with lists of times, subject after subject."""

import numpy as np

from icaopt.arrays import Index
from icaopt.domains.groups import Groups
from icaopt.inputs import Categories
from icaopt.run_sheet import SubjectSheet


def by_subject(
    groups: Groups, allotted: Index, predictors: tuple[str, ...], categories: Categories, stated: Categories
) -> SubjectSheet:
    """``allotted`` is the group of each subject. ``stated`` has those of the ``categories`` that the user chose."""
    times = np.hstack(groups.series)  # (group, column)
    response_of_column = np.arange(len(groups.series)).repeat([series.shape[1] for series in groups.series])
    in_time_order = np.argsort(times, axis=1, kind="stable")  # NaN goes last

    sample_counts = groups.sample_counts.sum(axis=1)[allotted]
    subject, sample = np.nonzero(np.arange(times.shape[1]) < sample_counts[:, None])  # each (row,)
    group = allotted[subject]
    column = in_time_order[group, sample]

    others = [axis for axis in range(len(predictors)) if axis != groups.axis]
    names = [predictors[axis] for axis in (*others, groups.axis)]
    rows = np.column_stack([groups.settings[:, others][group], times[group, column]])
    sheet = SubjectSheet(names, rows, categories, stated)
    responses = {"response": _from_1(response_of_column[column])} if len(groups.series) > 1 else {}
    sheet._of_subject = {"subject": _from_1(subject), "group": _from_1(group)}
    sheet._of_sample = responses | {"sample": _from_1(sample)}
    return sheet


def _from_1(places: Index) -> list[int]:
    return (places + 1).tolist()
