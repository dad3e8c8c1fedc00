// What changed between two runs.
"use strict";

const MOST_CHANGES_CHARTED = 12;
const NOISE = 1e-9;
const [RISE, FALL] = [COLOURS[0], COLOURS[1]];

/** At first, the reference is compared with the run whose objective is furthest from its own. */
function firstComparison() {
  const from = firstReference();
  const distance = (run) => Math.abs(run.objective - from.objective);
  const [to] = solvedRuns()
    .filter((run) => run !== from)
    .sort((a, b) => a.isDropped - b.isDropped || distance(b) - distance(a));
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
  const inPart = chosen.filter((each) => each.isShortened && !lacking.includes(each));
  const noun = inPart.length ? "figure" : "value";
  const count =
    changes.length === 1
      ? `1 ${noun} differs`
      : `${changes.length ? figure(changes.length) : "no"} ${noun}s differ`;
  byId("change-summary").textContent = inPart.length
    ? `${report.objectiveName} ${objective}. Of ${listed(inPart.map((each) => each.name))}, only ` +
      `sums or the largest values fit the page, so single values may differ unseen: choose ` +
      `fewer runs with --runs, or use diff. Of what is on the page, ${count}.`
    : `${report.objectiveName} ${objective}, and ${count}.`;

  const charted = changes.slice(0, MOST_CHANGES_CHARTED);
  const numbers = charted.map((row) => row.change);
  if (charted.length) {
    drawChart(byId("change-chart"), {
      labels: charted.map((row) => row.member),
      series: [{ numbers, colour: numbers.map((n) => (n > 0 ? RISE : FALL)) }],
      beside: (place) => [signed(numbers[place])],
      kind: "stacked",
      isHorizontal: true,
    });
  } else clearChart(byId("change-chart"));
  byId("change-caption").textContent = sentences(
    !only &&
      variables.length > 1 &&
      charted.length &&
      "Variables may have different units: choose one to compare like with like.",
    lacking.length &&
      `Not stored for both, and so left out: ${listed(lacking.map((each) => each.name))}.`,
  );

  const bySize = (number) => (row) => (number(row) === null ? null : Math.abs(number(row)));
  const relative = (row) => relativeChange(row.before, row.after);
  const names = toldApart(
    report.runs.map((run) => run.name),
    24,
  );
  const columns = [
    { title: "variable", text: (row) => row.member, isMember: true },
    {
      title: "change",
      number: (row) => row.change,
      rank: bySize((row) => row.change),
      format: signed,
    },
    { title: names[pair[0]], number: (row) => row.before },
    { title: names[pair[1]], number: (row) => row.after },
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
