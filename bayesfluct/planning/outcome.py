"""The table of designs, and the rule that picks one."""

from dataclasses import dataclass

import pandas as pd

from .candidates import Candidate, Costs
from .population import Population
from .question import Question

_DOUBT = 2.0  # Monte Carlo errors by which simulations must miss the goal to overrule the screen


@dataclass(frozen=True)
class Outcome:
    population: Population
    question: Question
    costs: Costs
    candidates: list[Candidate]
    table: pd.DataFrame
    """With a row for each candidate."""
    seed: int

    @property
    def featured(self) -> int:
        """The recommended design, or else the best."""
        chosen = self.table.index[self.table["recommended"]]
        return int([*chosen, *ranked(self.table, self.question), self.table["cost"].idxmin()][0])


def meets_goal(table: pd.DataFrame, question: Question) -> pd.Series:
    """By the screen, and within the budget. With no goal, none does."""
    met = table["within_budget"] & question.has_goal
    if question.power:
        met &= table["power"] >= question.power
    if question.precision:
        met &= table["width"] <= question.precision
    return met


def overruled(table: pd.DataFrame, question: Question) -> pd.Series:
    """Whether simulated studies clearly missed the goal."""
    missed = pd.Series(False, table.index)
    if "simulations" in table and question.power:
        missed |= (
            table["simulated_power"] + _DOUBT * table["simulated_power_error"] < question.power
        )
    if "simulations" in table and question.precision:
        error = table["simulated_width_error"].fillna(0)
        missed |= table["simulated_width"] - _DOUBT * error > question.precision
    return missed


def ranked(table: pd.DataFrame, question: Question) -> pd.Index:
    """The designs that meet the goal, cheapest first. If none does, the most telling first."""
    rows = table.assign(doubt=-table["power"] if question.power else table["width"])
    if (met := meets_goal(table, question)).any():
        return rows[met].sort_values(["cost", "doubt"], kind="stable").index
    return rows[rows["within_budget"]].sort_values(["doubt", "cost"], kind="stable").index


def recommended(table: pd.DataFrame, question: Question, costs: Costs) -> int | None:
    """With only a budget, it is the most precise design within that."""
    order = ranked(table, question)
    if not question.has_goal:
        return int(order[0]) if costs.budget and len(order) else None
    sound = meets_goal(table, question) & ~overruled(table, question)
    if "simulations" in table:  # where the screen was wrong each time, it is not believed
        sound &= table["simulations"].notna()
    return next((int(k) for k in order if sound[k]), None)
