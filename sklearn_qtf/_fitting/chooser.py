"""Settle what is open in a problem: lam, the order, and where the trend may bend."""

from dataclasses import dataclass, replace

from .._solver import Problem, Solution, Solver, tamed
from .learned import ladder
from .learned.choice import choose
from .learned.easing import ease
from .learned.survey import Survey, can_survey, survey
from .parallel import Runner
from .selection.search import AnySolver, Search, Selection


@dataclass(frozen=True, eq=False)
class Chooser:
    """Asks the network if `learned`, and `search` where that has no evidence."""

    search: Search
    solver: Solver  # for the ladder
    j: int  # the quantile that matters
    learned: bool = False
    any_order: bool = False
    stiffness: float = 1.0

    def surveys(self, problems: list[Problem], runner: Runner) -> dict[int, Survey]:
        """Survey the problems that can be, and number them as given."""
        solver = self.solver
        solver = replace(solver, tol=ladder.TOL) if solver.is_exact else solver
        tasks = {
            i: (p, self.j, solver) for i, p in enumerate(problems) if can_survey(p)
        }
        found = runner.map(survey, tasks.values(), len(tasks), "Choosing lam")
        return dict(zip(tasks, found, strict=True))

    def choose(
        self,
        problems: list[Problem],
        surveys: dict[int, Survey],
        may_bend: bool,
        solver: AnySolver,
        runner: Runner,
    ) -> tuple[Selection, list[Solution] | None]:
        """Choose for all the problems; also return their fits, if it came by them."""
        if self.learned and surveys:
            known = [tamed(problems[i]) for i in surveys]
            floors = {
                k: self.search.floor([replace(one, order=k) for one in known], solver)
                for k in ((2, 1) if self.any_order else (known[0].order,))
            }
            found, fits = list(surveys.values()), None
            selection = choose(found, known[0].tails, self.j, floors, may_bend)
        else:
            selection, fits = self.search(problems, solver, runner)
        if self.stiffness == 1:
            return selection, fits
        return selection.times(self.stiffness), None

    def eased(self, problem: Problem, found: Survey) -> Problem:
        return ease(problem, found, self.j, self.stiffness, self.search.peak_width or 0)
