// Chooses the view from the address, and keeps it and the model's name up to date.

import { json, keepToken } from "./api.js";
import { $, reporting, setNotice, sleep } from "./dom.js";
import * as examination from "./examination-view.js";
import * as history from "./history-view.js";
import * as record from "./record-view.js";
import * as recording from "./recording-view.js";

const VIEWS = new Map(Object.entries({ record, examination, recording, history }));
let view = null;

async function route() {
  if (location.hash.startsWith("#token=")) {
    keepToken(decodeURIComponent(location.hash.slice("#token=".length)));
    window.history.replaceState(null, "", "#record");
    $("sign-in").close();
  }
  const asked = location.hash;
  const [word, id] = asked.slice(1).split("/");
  const name = VIEWS.has(word) ? word : "record";
  view?.hide?.();
  view = VIEWS.get(name);
  for (const other of VIEWS.keys()) $(`${other}-view`).hidden = true;
  for (const link of document.querySelectorAll("nav a")) link.ariaCurrent = link.hash === `#${name}` ? "page" : null;
  // Shown only once filled, so that the last patient's result never appears under a new address.
  await view.show?.(id);
  if (location.hash !== asked) return;
  $(`${name}-view`).hidden = false;
  document.querySelector("main").scrollTop = 0;
  if (view !== history) await history.loadPatients();
}

async function showStatus() {
  try {
    const { model, bundle_problem } = await json("GET", "/api/status");
    $("model").textContent = model.version;
    setNotice($("server-problem"), bundle_problem && `The new bundle does not work, so ${model.version} still answers. ${bundle_problem}`);
  } catch (error) {
    setNotice($("server-problem"), error.passing && error.message);
  }
}

async function repeat(action, milliseconds) {
  for (; ; await sleep(milliseconds)) {
    // A failure here is the server being away, which the status line reports.
    if (!document.hidden && !$("sign-in").open) await action()?.catch(() => {});
  }
}

onhashchange = reporting(route);
$("error").onclick = () => setNotice($("error"), null);
$("token-form").onsubmit = reporting((event) => {
  event.preventDefault();
  keepToken(event.target.elements.token.value);
  event.target.reset();
  $("sign-in").close();
  return route();
});
onhashchange();
repeat(showStatus, 2000);
repeat(() => view.refresh?.(), 400);
