// Numbers as people read them, and the few elements that the scripts make.
// Whatever a user wrote enters the page as a text node, never as markup.
"use strict";

const report = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const range = (length) => Array.from({ length }, (_, index) => index);
const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);

const numberFormat = (options) => new Intl.NumberFormat("en-US", options).format;
const whole = numberFormat({ maximumFractionDigits: 0 });
const twoDecimals = numberFormat({ maximumFractionDigits: 2 });
const sixDigits = numberFormat({ maximumSignificantDigits: 6 });

/** At least six digits, and never fewer than the whole part has, like `figure` in members.py. */
function figure(number) {
  const size = Math.abs(number);
  if (size === 0) return "0";
  if (size < 1e-4 || size >= 1e15) return Number(number.toPrecision(6)).toExponential();
  return (size < 1000 ? sixDigits : size < 1e6 ? twoDecimals : whole)(number);
}

const signed = (number, format = figure) => (number > 0 ? "+" : "") + format(number);
const counted = (count, noun) => `${figure(count)} ${noun}${count === 1 ? "" : "s"}`;

function percentage(fraction) {
  const percent = 100 * fraction;
  if (percent && Math.abs(percent) < 0.001) return "under 0.001%";
  const digits = Math.abs(percent) < 1 ? percent.toPrecision(2) : percent.toFixed(1);
  return `${signed(Number(digits))}%`;
}

/** Those of the sentences that apply, as one text. */
const sentences = (...texts) => texts.filter(Boolean).join(" ");

/** As in "a, b and c". */
const listed = (words) => new Intl.ListFormat("en-GB").format(words);

const RIGHT_TO_LEFT = /(?<=[[,])(?=[^,\]]*[\u0590-\u08ff])('(?:[^']|'')*'|[^,\]]*)/g;

/** Two Hebrew or Arabic subscripts side by side would otherwise be drawn in reverse. */
const isolated = (member) => member.replace(RIGHT_TO_LEFT, "\u2068$1\u2069");

/** The parts of a name such as TotalAnnualCost, with a place between them where a line may break. */
const breakable = (name) =>
  isolated(name)
    .split(/(?<=[a-z])(?=[A-Z])|(?<=[_,[])/)
    .flatMap((part) => [part, element("wbr")]);

function element(tag, properties = {}, children = []) {
  const made = Object.assign(document.createElement(tag), properties);
  for (const child of children) made.append(child);
  return made;
}

/** A labelled drop-down list of [value, text] pairs. */
function choice(label, options, chosen, onChoose) {
  const texts = toldApart(
    options.map(([, text]) => text),
    window.innerWidth < 760 ? 38 : 64,
  );
  const select = element(
    "select",
    { ariaLabel: label, onchange: () => onChoose(options[select.selectedIndex][0]) },
    options.map(([value], k) => element("option", { selected: value === chosen }, [texts[k]])),
  );
  return element("label", {}, [label, select]);
}

let isPrinting = false;
const redraws = new Map();
const redraw = () => redraws.forEach((draw) => draw());

/** Calls `draw` now, and again when the page is printed or its width changes. */
function keepDrawn(container, draw) {
  redraws.set(container, draw);
  draw();
}

let drawnWidth = window.innerWidth;
window.addEventListener("resize", () => {
  if (window.innerWidth !== drawnWidth) redraw();
  drawnWidth = window.innerWidth;
});

/** Fills a row of controls anew, and keeps the keyboard's place in it. */
function setControls(container, controls) {
  const focused = container.contains(document.activeElement) && document.activeElement.ariaLabel;
  container.replaceChildren(...controls);
  [...container.querySelectorAll("select")].find((each) => each.ariaLabel === focused)?.focus();
}
