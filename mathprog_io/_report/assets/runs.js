// Several runs: their objectives side by side, and the table of them all.
"use strict";

const MOST_NAMED = 5;
const OUTLIER_FACTOR = 10;

const solvedRuns = () => report.runs.filter((run) => run.objective !== null);
const runOptions = () => solvedRuns().map((run) => [run, run.name]);
const relativeChange = (before, after) => (before ? (after - before) / Math.abs(before) : null);
const isReference = (run) => /^(base|ref|bau\b)/i.test(run.name.normalize("NFD").replace(/\p{M}/gu, ""));

/** Runs that the latest sweep has dropped come last, so one serves only if no other is solved. */
const firstReference = () =>
  solvedRuns().find((run) => isReference(run) && !run.isDropped) ?? solvedRuns()[0];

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
    choice("Order", ORDERS, isSorted, (isSorted) => update({ isSorted })),
  ]);
  const runs = solvedRuns();
  if (isSorted) runs.sort((a, b) => a.objective - b.objective);
  const numbers = runs.map((run) => run.objective - (isChange ? reference.objective : 0));
  function beside(place) {
    const change = relativeChange(reference.objective, runs[place].objective);
    const number = (isChange ? signed : figure)(numbers[place]);
    return change ? [`(${percentage(change)})`, number] : [number];
  }
  const isHorizontal = runs.length <= MOST_RUNS_AS_BARS;
  const longest = longestWholeBar(numbers);
  const cut = runs.filter((_, place) => Math.abs(numbers[place]) > longest);
  const ends = [Math.min(0, ...numbers), Math.max(0, ...numbers)];
  const span = ends.map((end) => Math.sign(end) * Math.min(Math.abs(end), 1.2 * longest));
  const colour = runs.map((run) =>
    run === reference ? SLATE : cut.includes(run) || run.isDropped ? GREY : COLOURS[0],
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
    !isHorizontal && "The figures are in the last table.",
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
