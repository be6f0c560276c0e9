// Takes a steward's answers. It sends nothing anywhere, and writes no markup.
"use strict";

const byId = (id) => document.getElementById(id);
const sheet = JSON.parse(byId("sheet").textContent);
const pairs = [...document.querySelectorAll(".pair")];
const LABELS = ["yes", "no", "unsure"];
const KEYS = { y: "yes", n: "no", u: "unsure", z: "undo", s: "save", arrowleft: "back", arrowright: "next" };

// `given` has every answer as [pair, label], in order. `saved` is the file that was last saved of them.
let state = { given: [], place: 0, saved: null };
let isKept = true;

function answers() {
  const labels = pairs.map(() => "");
  for (const [place, label] of state.given) labels[place] = label;
  return labels;
}

const isSaved = () => state.saved?.answers === answers().join();

function load() {
  try {
    state = JSON.parse(localStorage.getItem(sheet.key)) ?? state;
  } catch {
    isKept = false;
  }
}

function change(changes) {
  state = { ...state, ...changes };
  try {
    localStorage.setItem(sheet.key, JSON.stringify(state));
  } catch {
    isKept = false;
  }
  draw();
  // After a long pair, the next one is read from its top, and the buttons stay where they are.
  const gap = pairs[state.place].getBoundingClientRect().top - byId("controls").offsetHeight;
  if (gap < 0 || gap > innerHeight * 0.75) scrollBy(0, gap);
}

function draw() {
  const labels = answers();
  const count = labels.filter(Boolean).length;
  pairs.forEach((pair, place) => {
    const square = squares[place];
    pair.hidden = place !== state.place;
    square.className = labels[place];
    square.textContent = { yes: "✓", no: "✕", unsure: "?" }[labels[place]] ?? "";
    square.title = `Pair ${place + 1}: ${labels[place] || "no answer"}`;
    square.setAttribute("aria-label", square.title);
    square.setAttribute("aria-current", !pair.hidden);
  });
  for (const label of LABELS) byId(label).setAttribute("aria-pressed", labels[state.place] === label);
  byId("back").disabled = state.place === 0;
  byId("next").disabled = state.place === pairs.length - 1;
  byId("undo").disabled = state.given.length === 0;
  byId("save").disabled = count === 0;
  byId("place").textContent = `Pair ${state.place + 1} of ${pairs.length}`;
  byId("status").textContent = [
    count === pairs.length ? "Every pair is answered." : `${count} answered.`,
    count === 0 ? "" : isSaved() ? `Saved as ${state.saved.name}.` : "Not yet saved to a file.",
    isKept ? "" : "This browser does not keep answers, so save them before you leave the page.",
  ].join(" ").trim();
}

function answer(label) {
  const labels = answers();
  const open = labels.findIndex((given, place) => !given && place > state.place);
  change({ given: [...state.given, [state.place, label]], place: open < 0 ? state.place : open });
}

function save() {
  const labels = answers();
  const lines = labels.flatMap((label, place) => (label ? [`${sheet.lines[place]},${label}\n`] : []));
  // Names sort by time, which is the order in which --labels reads the files of a pattern.
  const name = `labels-${new Date().toISOString().replace(/[-:]|\.\d+/g, "")}.csv`;
  const href = URL.createObjectURL(new Blob([`${sheet.header},label\n`, ...lines], { type: "text/csv" }));
  Object.assign(document.createElement("a"), { href, download: name }).click();
  change({ saved: { name, answers: labels.join() } });
}

const squares = pairs.map((_, place) => {
  const square = Object.assign(document.createElement("button"), { type: "button", tabIndex: -1 });
  square.onclick = () => change({ place });
  return byId("overview").appendChild(square);
});
for (const label of LABELS) byId(label).onclick = () => answer(label);
byId("back").onclick = () => change({ place: state.place - 1 });
byId("next").onclick = () => change({ place: state.place + 1 });
byId("undo").onclick = () => change({ given: state.given.slice(0, -1), place: state.given.at(-1)[0] });
byId("save").onclick = save;

addEventListener("keydown", (event) => {
  // On a keyboard without Latin letters, a key goes by its place.
  const key = (/^[ -~]+$/.test(event.key) ? event.key : event.code.replace("Key", "")).toLowerCase();
  const action = KEYS[key];
  const isBrowsers = event.altKey || ((event.ctrlKey || event.metaKey) && action !== "undo" && action !== "save");
  if (!action || isBrowsers) return;
  event.preventDefault();
  if (!event.repeat || action === "back" || action === "next") byId(action).click();
});
addEventListener("storage", () => {
  load();
  draw();
});
addEventListener("beforeunload", (event) => {
  if (!isKept && state.given.length > 0 && !isSaved()) event.preventDefault();
});

load();
draw();
byId("controls").hidden = false;
