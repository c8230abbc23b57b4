"""A lack of fit on a design space. It lacks only the true model's parameter vectors to be an objective."""

from icaopt.criteria.discrimination import LackOfFit
from icaopt.discrimination.comparison import Comparison
from icaopt.discrimination.refiner import RivalRefiner
from icaopt.discrimination.term import RivalTerm
from icaopt.domains.weight_limits import WeightLimits
from icaopt.information.evaluator import InformationEvaluator
from icaopt.objective import NodeRefiner, Nodes
from icaopt.objective.information_term import ModelCriterion


class RivalCriterion(ModelCriterion):
    when_useless = "The rival can match the true model exactly"

    def __init__(self, evaluator: InformationEvaluator, function: LackOfFit, limits: WeightLimits) -> None:
        super().__init__(evaluator, function, limits)
        self.comparison = Comparison(evaluator, function)
        self.traits = self.traits._replace(
            parameters=function.box.varying + 1,  # it takes one more point than the rival can fit
            columns=function.box.dimension + 1,  # of a root
            effort=function.rival.effort,
        )

    def term(self, nodes: Nodes) -> RivalTerm:
        return RivalTerm(self.comparison, self.traits, nodes)

    def refiner_around(self, of_parameters: NodeRefiner) -> NodeRefiner:
        return RivalRefiner(of_parameters)
