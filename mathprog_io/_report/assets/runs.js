// Several runs: their objectives side by side, and what changed between two of them.
"use strict";

const MOST_CHANGES_CHARTED = 12;
const MOST_NAMED = 5;
const NOISE = 1e-9;
const OUTLIER_FACTOR = 10;
const [RISE, FALL] = [COLOURS[0], COLOURS[1]];

const solvedRuns = () => report.runs.filter((run) => run.objective !== null);
const runOptions = () => solvedRuns().map((run) => [run, run.name]);
const relativeChange = (before, after) => (before ? (after - before) / Math.abs(before) : null);
const firstReference = () =>
  solvedRuns().find((run) => /^(base|ref)/i.test(run.name)) ?? solvedRuns()[0];

function showObjectives(
  view = { reference: firstReference(), isSorted: report.noun === "scenario", isChange: false },
) {
  const { reference, isSorted, isChange } = view;
  const update = (changes) => showObjectives({ ...view, ...changes });
  setControls(byId("objective-controls"), [
    choice("Compared with", runOptions(), reference, (reference) => update({ reference })),
    choice(
      "Bars",
      [
        [false, "Value"],
        [true, "Difference"],
      ],
      isChange,
      (isChange) => update({ isChange }),
    ),
    choice(
      "Order",
      [
        [true, "By value"],
        [false, "As listed"],
      ],
      isSorted,
      (isSorted) => update({ isSorted }),
    ),
  ]);
  const runs = solvedRuns();
  if (isSorted) runs.sort((a, b) => a.objective - b.objective);
  const numbers = runs.map((run) => run.objective - (isChange ? reference.objective : 0));
  function beside(place, format) {
    const change = relativeChange(reference.objective, runs[place].objective);
    const number = isChange ? signed(numbers[place], format) : format(numbers[place]);
    return change ? `(${percentage(change)})  ${number}` : `${number}`;
  }
  const isHorizontal = runs.length <= MOST_RUNS_AS_BARS;
  const longest = longestWholeBar(numbers);
  const cut = runs.filter((_, place) => Math.abs(numbers[place]) > longest);
  const ends = [Math.min(0, ...numbers), Math.max(0, ...numbers)];
  const span = ends.map((end) => Math.sign(end) * Math.min(Math.abs(end), 1.2 * longest));
  const colour = runs.map((run) =>
    run === reference ? INK : cut.includes(run) ? GREY : COLOURS[0],
  );
  drawChart(byId("objective-chart"), {
    labels: runs.map((run) => run.name + (run.status === "optimal" ? "" : " *")),
    series: [{ numbers, colour }],
    beside,
    kind: "stacked",
    isHorizontal,
    span: cut.length ? span : null,
    title: report.noun,
  });
  const isUnproved = runs.some((run) => run.status !== "optimal");
  const cutNames =
    cut.length > MOST_NAMED ? counted(cut.length, report.noun) : listed(cut.map((run) => run.name));
  byId("objective-caption").textContent = sentences(
    cut.length && `Far off the scale, and cut short: ${cutNames}.`,
    isUnproved && "* Not proved optimal: the solver was stopped.",
  );
}

/** A few runs that pay a huge penalty would otherwise flatten the bars of all the others. */
function longestWholeBar(numbers) {
  const sizes = numbers.map(Math.abs).sort((a, b) => b - a);
  for (let place = Math.floor(sizes.length / 4); place > 0; place--) {
    if (sizes[place] && sizes[place - 1] > OUTLIER_FACTOR * sizes[place]) return sizes[place];
  }
  return Infinity;
}

function showRunTable() {
  const differs = (field) => new Set(report.runs.map((run) => run[field])).size > 1;
  const columns = [
    { title: report.noun, text: (run) => run.name },
    { title: "status", text: (run) => run.status },
    { title: report.objectiveName, number: (run) => run.objective },
    { title: "seconds", number: (run) => run.seconds, format: (n) => n.toFixed(2) },
    differs("model") && { title: "model", text: (run) => run.model },
    { title: "run_id", text: (run) => run.id },
  ];
  showTable(byId("run-table"), columns.filter(Boolean), report.runs);
}

/** At first, the reference is compared with the run whose objective is furthest from its own. */
function firstComparison() {
  const from = firstReference();
  const distance = (run) => Math.abs(run.objective - from.objective);
  const [to] = solvedRuns()
    .filter((run) => run !== from)
    .sort((a, b) => distance(b) - distance(a));
  return { from, to, only: null };
}

/** Returns the names of the variables, first the one in which the most members differ. */
function showChanges(view = firstComparison()) {
  const { from, to, only } = view;
  const update = (changes) => showChanges({ ...view, ...changes });
  const variables = report.variables.filter((variable) => variable.nonZeros);
  setControls(byId("change-controls"), [
    choice("From", runOptions(), from, (from) => update({ from })),
    choice("To", runOptions(), to, (to) => update({ to })),
    choice(
      "Variable",
      [[null, "All"], ...variables.map((each) => [each, each.name])],
      only,
      (only) => update({ only }),
    ),
  ]);

  const pair = [from, to].map((run) => report.runs.indexOf(run));
  const chosen = only ? [only] : variables;
  const lacking = chosen.filter((each) => pair.some((place) => each.missingIn.includes(place)));
  const compared = chosen
    .filter((each) => !lacking.includes(each))
    .map((each) => ({ name: each.name, changes: changesOf(opened(each), ...pair) }));
  const changes = compared.flatMap((each) => each.changes);
  changes.sort((a, b) => Math.abs(b.change) - Math.abs(a.change));

  const change = relativeChange(from.objective, to.objective);
  const objective =
    from.objective === to.objective
      ? `stays at ${figure(to.objective)}`
      : `goes from ${figure(from.objective)} to ${figure(to.objective)}${change ? ` (${percentage(change)})` : ""}`;
  const count =
    changes.length === 1
      ? "1 value differs"
      : `${changes.length ? figure(changes.length) : "no"} values differ`;
  byId("change-summary").textContent = `${report.objectiveName} ${objective}, and ${count}.`;

  const charted = changes.slice(0, MOST_CHANGES_CHARTED);
  const numbers = charted.map((row) => row.change);
  if (charted.length) {
    drawChart(byId("change-chart"), {
      labels: charted.map((row) => row.member),
      series: [{ numbers, colour: numbers.map((n) => (n > 0 ? RISE : FALL)) }],
      beside: (place, format) => signed(numbers[place], format),
      kind: "stacked",
      isHorizontal: true,
    });
  } else clearChart(byId("change-chart"));
  byId("change-caption").textContent = sentences(
    !only &&
      variables.length > 1 &&
      charted.length &&
      "Variables may have different units: choose one to compare like with like.",
    chosen.some((each) => each.isShortened) &&
      "Variables that were summed or cut to fit the page are compared in that form.",
    lacking.length &&
      `Not stored for both, and so left out: ${listed(lacking.map((each) => each.name))}.`,
  );

  const bySize = (number) => (row) => (number(row) === null ? null : Math.abs(number(row)));
  const relative = (row) => relativeChange(row.before, row.after);
  const columns = [
    { title: "variable", text: (row) => row.member },
    {
      title: "change",
      number: (row) => row.change,
      rank: bySize((row) => row.change),
      format: signed,
    },
    { title: shortened(from.name, 24), number: (row) => row.before },
    { title: shortened(to.name, 24), number: (row) => row.after },
    { title: "in percent", number: relative, rank: bySize(relative), format: percentage },
  ];
  showTable(byId("change-table"), columns, changes);
  return compared.sort((a, b) => b.changes.length - a.changes.length).map((each) => each.name);
}

/** The members that differ between the runs at two places. One that a run lacks is zero there. */
function changesOf(variable, from, to) {
  const [run, ...subscripts] = variable.subscripts;
  const members = new Map();
  variable.numbers.forEach((number, row) => {
    if (run.ids[row] !== from && run.ids[row] !== to) return;
    const key = subscripts.map((each) => each.ids[row]).join();
    if (!members.has(key)) members.set(key, { row, before: 0, after: 0 });
    if (run.ids[row] === from) members.get(key).before = number;
    if (run.ids[row] === to) members.get(key).after = number;
  });
  return [...members.values()]
    .filter(({ before, after }) => Math.abs(after - before) > NOISE * Math.max(1, Math.abs(before)))
    .map(({ row, before, after }) => {
      const inside = subscripts.map((each) => each.labels[each.ids[row]]).join();
      const member = variable.isSeveral ? inside : `${variable.name}[${inside}]`;
      return { member, before, after, change: after - before };
    });
}
