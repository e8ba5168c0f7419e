"""The tables of a comparison."""

import math
import re
import statistics
from collections import defaultdict
from collections.abc import Callable, Iterable

from vsmooth.reports.stored import Record, Summary
from vsmooth.reports.tables.conditions import UNPROVEN, budget_option, budget_text, conditions
from vsmooth.reports.tables.readable import MISSING, TERMINAL_ROWS, ReadableTable, TableColumn
from vsmooth.reports.tables.spreadsheets import Rows, cell
from vsmooth.reports.text import one_line, value_text

TUNED, DEFAULT = "cost_to_accuracy", "default_cost_to_accuracy"
_EACH_SEED = {TUNED: "costs", DEFAULT: "default_costs"}
# A run that applies no operator costs no passes. In ratios it counts as this.
_LEAST = {"seconds": 0.0, "passes": 0.01, "iterations": 1.0}
_EDGE = "^"
_MARKS = {"does not apply": "n/a", "failed": "failed", "interrupted": "…"}


def labels(summary: Summary) -> list[str]:
    """The methods, in the order in which they were given."""
    return list(dict.fromkeys(row["label"] for row in summary["ranking"]))


def by_problem(summary: Summary) -> dict[str, list[Record]]:
    rows = defaultdict(list)
    for row in summary["ranking"]:
        rows[row["problem"]].append(row)
    return rows


def slowdowns(summary: Summary, key: str) -> dict[str, list[float]]:
    """For each method and problem, its cost over the least of any method; ∞ if it has none."""
    ratios = defaultdict(list)
    for rows in by_problem(summary).values():
        costs = [max(_or_infinity(row[key]), _LEAST[summary["cost"]]) or math.inf for row in rows]
        for row, cost in zip(rows, costs, strict=True):
            ratios[row["label"]].append(cost / min(costs) if cost < math.inf else math.inf)
    return ratios


def _or_infinity(cost: float | None) -> float:
    return math.inf if cost is None else cost


def spread(row: Record, key: str = TUNED) -> tuple[float, float] | None:
    """The least and the greatest cost over the seeds, if those make a difference."""
    costs = list(map(_or_infinity, row[_EACH_SEED[key]]))
    return (min(costs), max(costs)) if costs and row.get("depends_on_seed") else None


def ranked(summary: Summary) -> list[str]:
    """The methods that get there most often first, and among equals the faster."""
    ratios = slowdowns(summary, TUNED)
    return sorted(ratios, key=lambda label: (ratios[label].count(math.inf), _mean(ratios[label])))


def _mean(ratios: list[float]) -> float:
    finite = [ratio for ratio in ratios if ratio < math.inf]
    return statistics.geometric_mean(finite) if finite else math.inf


def tables(summary: Summary, narrow: bool = False) -> dict[str, ReadableTable]:
    """By file stem. To be `narrow`, the methods are the rows if they outnumber the problems."""
    return {
        "ranking": _ranking(summary),
        "table": _costs(summary, TUNED, "tuned", narrow),
        "table-default": _costs(summary, DEFAULT, "with default parameters", narrow),
        "tuning": _details(summary, summary["ranking"], "Each method on each problem"),
    }


def short_tables(summary: Summary) -> list[ReadableTable]:
    """What fits a terminal."""
    rows, title = summary["ranking"], "Each method on each problem"
    if len(rows) > TERMINAL_ROWS:
        fastest = (min(own, key=_order) for own in by_problem(summary).values())
        rows, title = list(fastest), "The fastest method on each problem"
    if len(summary["problems"]) == 1:
        return [_details(summary, rows, title, conditions(summary))]
    return [_details(summary, rows, title), _ranking(summary)]


def _order(row: Record) -> tuple[float, float]:
    return _or_infinity(row[TUNED]), _or_infinity(row["accuracy_reached"])


def _amount(cost: float, summary: Summary) -> str:
    """A time is in milliseconds."""
    if cost == math.inf:
        return "∞"
    if summary["cost"] != "seconds":
        return f"{cost:.0f}" if cost >= 10 else f"{cost:.2g}"
    value = float(f"{1000 * cost:.{2 if cost < 0.1 else 3}g}")
    return f"{value:.1f}" if 1 <= value < 10 else f"{value:g}"


def _cost(row: Record, key: str, summary: Summary) -> str:
    text = _MARKS.get(row["status"], MISSING) if row[key] is None else _amount(row[key], summary)
    if (ends := spread(row, key)) and ends[0] < math.inf:
        text += " ({}–{})".format(*(_amount(end, summary) for end in ends))
    return text + _EDGE * bool(key == TUNED and row["at_edge"])


def _problem_names(summary: Summary) -> dict[str, str]:
    return {
        problem["name"]: one_line(problem["name"]) + UNPROVEN * (problem.get("proven") is False)
        for problem in summary["problems"]
    }


def _legend(summary: Summary, cells: Iterable[str]) -> list[str]:
    """The meaning of those marks that occur."""
    cells = list(cells)
    meanings = {
        MISSING: f"Not within {budget_text(summary)} ({budget_option(summary)}).",
        "∞": "Some seeds did not get there.",
        "n/a": "The method does not apply.",
        "…": "Interrupted.",
        _EDGE: "The best value is at the edge of its range.",
    }
    marks = "".join(re.sub(r"(?<=\d)–", "", cell) for cell in cells)  # Without the dash of a range.
    return [f"{mark} {text}" for mark, text in meanings.items() if mark in marks]


def _failures(summary: Summary) -> list[str]:
    struck = defaultdict(list)
    for row in summary["ranking"]:
        if row["status"] == "failed":
            struck[one_line(row["reason"] or "")].append(f"{row['label']} on {row['problem']}")
    return [
        one_line(f"{pairs[0]}{f' and {len(pairs) - 1} more' if pairs[1:] else ''} failed: {cause}")
        for cause, pairs in struck.items()
    ]


def _ranking(summary: Summary) -> ReadableTable:
    order = ranked(summary)
    rows = summary["ranking"]
    applies = [
        sum(r["label"] == m and r["status"] != "does not apply" for r in rows) for m in order
    ]
    columns = [
        TableColumn("method", list(map(one_line, order)), numeric=False),
        TableColumn("applies", list(map(str, applies))),
    ]
    both = slowdowns(summary, TUNED), slowdowns(summary, DEFAULT)
    totals: dict[str, Callable[[list[float]], object]] = {
        "reached": lambda own: len(own) - own.count(math.inf),
        "fastest": lambda own: own.count(1.0),
        "slower": lambda own: f"{_mean(own):.1f}" if min(own) < math.inf else MISSING,
    }
    for heading, total in totals.items():
        cells = ["{} ({})".format(*(total(ratios[label]) for ratios in both)) for label in order]
        columns.append(TableColumn(heading, cells))
    count = len(summary["problems"])
    notes = [
        f"Counts are of {count} problem{'s' * (count != 1)}. Slower: the geometric mean of a "
        f"method's {summary['cost']} over the fastest's, on the problems where it got there.",
        f"Each method but auto had up to {summary['tuning_runs']} tuning runs on each problem"
        f"{', for each of its parameters' * ('tuning_runs_per' in summary)}.",
        *conditions(summary),
    ]
    return ReadableTable("Ranking: tuned (default)", columns, [False] * len(order), notes, [])


def _costs(summary: Summary, key: str, which: str, narrow: bool) -> ReadableTable:
    order, problems, names = ranked(summary), by_problem(summary), _problem_names(summary)
    cells = {(row["problem"], row["label"]): _cost(row, key, summary) for row in summary["ranking"]}
    columns = [TableColumn("problem", [names[name] for name in problems], numeric=False)]
    columns += [TableColumn(one_line(m), [cells[name, m] for name in problems]) for m in order]
    ratios = slowdowns(summary, key)
    bold = {
        (row, column)
        for column, label in enumerate(order, 1)
        for row, ratio in enumerate(ratios[label])
        if ratio == 1
    }
    if narrow and len(order) > len(problems):
        columns = [TableColumn("method", list(map(one_line, order)), numeric=False)]
        columns += [TableColumn(names[name], [cells[name, m] for m in order]) for name in problems]
        bold = {(column - 1, row + 1) for row, column in bold}
    unit = "Milliseconds" if summary["cost"] == "seconds" else summary["cost"].capitalize()
    title = f"{unit} to an accuracy of {summary['accuracy']:g}, {which}"
    notes = [*conditions(summary), *_legend(summary, cells.values())]
    rows = [False] * len(columns[0].cells)
    return ReadableTable(title, columns, rows, notes, _failures(summary), frozenset(bold))


def _remark(row: Record) -> str:
    if row["status"] == "does not apply":
        return one_line(row["reason"] or "")
    if row["status"] not in ("reached", "not reached"):
        return ""
    values = ", ".join(f"{name}={_rounded(value)}" for name, value in row["params"].items())
    remark = values or ("defaults" if row["tuning_runs"] else "")
    if row["status"] == "not reached":
        error = row["accuracy_reached"]
        remark += "; " + (row["reason"] or ("diverged" if error is None else f"got to {error:.1e}"))
    return one_line(remark.removeprefix("; "))


def _rounded(value: object) -> str:
    return f"{value:.3g}" if isinstance(value, float) else value_text(value)


def _details(
    summary: Summary, rows: list[Record], title: str, notes: Iterable[str] = ()
) -> ReadableTable:
    names = _problem_names(summary)
    place = {name: index for index, name in enumerate(names)}
    rows = sorted(rows, key=lambda row: (place[row["problem"]], *_order(row)))
    unit = "ms" if summary["cost"] == "seconds" else summary["cost"]
    times = [[_cost(row, key, summary) for row in rows] for key in (TUNED, DEFAULT)]
    columns = [
        TableColumn("method", [one_line(row["label"]) for row in rows], numeric=False),
        TableColumn(f"tuned ({unit})", times[0]),
        TableColumn(f"default ({unit})", times[1]),
        TableColumn("parameters", list(map(_remark, rows)), numeric=False),
    ]
    if len(names) > 1:
        columns.insert(
            0, TableColumn("problem", [names[row["problem"]] for row in rows], numeric=False)
        )
    else:
        (title,) = names.values()
    notes = [*notes, *_legend(summary, times[0] + times[1])]
    return ReadableTable(title, columns, [False] * len(rows), notes, _failures(summary))


def spreadsheet(summary: Summary) -> Rows:
    """Every figure of every row, at full precision."""
    problems = {problem["name"]: problem for problem in summary["problems"]}
    keys = ["problem", "method", "label", "status", "seconds_to_accuracy"]
    keys += ["default_seconds_to_accuracy", "params", "at_edge"]
    keys += ["tuning_runs", "iterations", "accuracy_reached", "timings", "timed", "reason"]
    added = [TUNED, DEFAULT, "costs", "default_costs", "passes", "depends_on_seed", "capped"]
    added += ["shadows"] * any("shadows" in row for row in summary["ranking"])
    rows: Rows = [[*keys, "proven", "cost", *added, *map(cell, summary["parameters"])]]
    for row in summary["ranking"]:
        problem = problems[row["problem"]]
        values = [*map(row.get, keys), problem.get("proven"), summary["cost"], *map(row.get, added)]
        rows.append(list(map(cell, [*values, *map(problem["params"].get, summary["parameters"])])))
    return rows
