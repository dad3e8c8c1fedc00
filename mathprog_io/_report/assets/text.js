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
const compact = numberFormat({ maximumSignificantDigits: 3, notation: "compact" });

/** At least six digits, and never fewer than the whole part has, like `figure` in values.py. */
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
  const digits = Math.abs(percent) < 1 ? percent.toPrecision(2) : percent.toFixed(1);
  return `${signed(Number(digits))}%`;
}

/** Those of the sentences that apply, as one text. */
const sentences = (...texts) => texts.filter(Boolean).join(" ");

/** As in "a, b and c". */
const listed = (words) => new Intl.ListFormat("en-GB").format(words);

/** Long names often differ at their ends, so it is the middle that goes. */
function shortened(text, length) {
  if (text.length <= length) return text;
  const tail = Math.floor(length / 2.5);
  return `${text.slice(0, length - tail - 1)}…${text.slice(-tail)}`;
}

/** The parts of a name such as TotalAnnualCost, with a place between them where a line may break. */
const breakable = (name) =>
  name.split(/(?<=[a-z])(?=[A-Z])|(?<=[_,[])/).flatMap((part) => [part, element("wbr")]);

function element(tag, properties = {}, children = []) {
  const made = Object.assign(document.createElement(tag), properties);
  for (const child of children) made.append(child);
  return made;
}

/** A labelled drop-down list of [value, text] pairs. */
function choice(label, options, chosen, onChoose) {
  const select = element(
    "select",
    { ariaLabel: label, onchange: () => onChoose(options[select.selectedIndex][0]) },
    options.map(([value, text]) => element("option", { selected: value === chosen }, [text])),
  );
  return element("label", {}, [label, select]);
}

/** Fills a row of controls anew, and keeps the keyboard's place in it. */
function setControls(container, controls) {
  const focused = container.contains(document.activeElement) && document.activeElement.ariaLabel;
  container.replaceChildren(...controls);
  [...container.querySelectorAll("select")].find((each) => each.ariaLabel === focused)?.focus();
}
