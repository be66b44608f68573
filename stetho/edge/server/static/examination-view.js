// Leads through the chest sites of one examination, and takes the clinician's label for the whole.

import { json, request } from "./api.js";
import * as devices from "./devices.js";
import { $, confirmDeletion, dateAndTime, reporting } from "./dom.js";
import { joinedParts, siteButton, siteLines, siteName } from "./examination-parts.js";
import * as recorder from "./recorder.js";
import { labelChoices, subjectOf } from "./result.js";

const TEXT_FIELDS = ["patient", "label", "note"];
const form = $("examination-details");
let examination = null;
let current = null; // the site to record; null shows the list of them all

const address = (id = examination.id) => `/api/examinations/${encodeURIComponent(id)}`;
const isWanted = (id) => location.hash === `#examination/${id}`;
const namesOf = (...states) => examination.sites.filter(({ state }) => states.includes(state)).map(({ site }) => site);

/** The first site still to do, from `from` on and then round again. */
function nextSite(from) {
  const [all, open] = [examination.sites.map(({ site }) => site), namesOf("waiting", "listening", "record_again")];
  return open.find((site) => all.indexOf(site) >= all.indexOf(from)) ?? open[0] ?? null;
}

function draw() {
  if (!examination) return;
  const { sites } = examination;
  const [busy, leading] = [recorder.isBusy(), current !== null];
  const place = sites.findIndex(({ site }) => site === current) + 1;
  const step = leading ? `Site ${place} of ${sites.length}: ${siteName(current)}` : dateAndTime(examination.started_at);
  $("step").textContent = `${subjectOf(examination)} · ${step}`;
  $("site-choices").replaceChildren(...sites.map((one) => siteButton(one, one.site === current, () => busy || lead(one.site))));
  $("site-list").replaceChildren(...siteLines(examination, lead));
  $("joined").replaceChildren(...joinedParts(examination));
  for (const name of ["site-choices", "skip", "finish"]) $(name).hidden = !leading;
  for (const name of ["site-list", "add-site", "to-examination-details", "next-patient"]) $(name).hidden = leading;
  $("recorder").hidden = !leading && !busy;
  [$("live").hidden, $("joined-card").hidden] = [!busy, busy];
  $("examining").classList.toggle("finished", !leading && !!examination.result);
  $("site-choices").querySelector("[aria-current]")?.scrollIntoView({ block: "nearest", inline: "center" });
  $("examination-choices").replaceChildren(...labelChoices(examination.result?.model, (label) => save({ label })));
}

/** The recorder is given the site itself, so that a take keeps it wherever the page goes meanwhile. */
function lead(site) {
  const { id } = examination;
  const subject = () => ({ examination: id, site });
  const stored = () => update(json("GET", address(id)), () => nextSite(site));
  const useStream = (stream) => json("PATCH", `/api/recordings/${stream}`, subject()).then(stored);
  current = site;
  recorder.lendTo({ subject, stored, changed: draw }, $("site-card"), $("examination-side"));
  devices.offer(`Tap a stream to use it for ${site}`, useStream);
  $("devices").hidden = true;
  draw();
}

async function update(asked, chooseSite = () => current) {
  const loaded = await asked;
  if (!isWanted(loaded.id)) return;
  examination = loaded;
  lead(chooseSite());
}

const change = (changes, chooseSite) => update(json("PATCH", address(), changes), chooseSite);

function showDetails() {
  if (examination) for (const name of TEXT_FIELDS) form.elements[name].value = examination[name];
}

async function save(chosen = {}) {
  await change({ ...Object.fromEntries(new FormData(form)), ...chosen });
  showDetails();
  $("examination-saved").value = "Saved";
}

export async function show(id) {
  [$("begin").hidden, $("examining").hidden] = [!!id, !id];
  $("begin").reset();
  $("examination-saved").value = "";
  if (id) await update(json("GET", address(id)), () => (namesOf("waiting", "listening").length ? nextSite() : null));
  showDetails();
}

export async function refresh() {
  if (!examination) return;
  if (recorder.isBusy()) return recorder.refresh();
  if (namesOf("listening").length) {
    const loaded = await json("GET", address());
    const states = ({ sites }) => sites.map(({ state }) => state).join();
    const moveOn = () => (namesOf("recorded").includes(current) ? nextSite(current) : current);
    if (examination && states(loaded) !== states(examination)) await update(loaded, moveOn);
  }
  if (current !== null) await devices.refresh();
}

export function hide() {
  examination = null;
}

$("begin").onsubmit = reporting(async (event) => {
  event.preventDefault();
  const { id } = await json("POST", "/api/examinations", Object.fromEntries(new FormData($("begin"))));
  location.hash = `examination/${id}`;
});
$("add-site").onsubmit = reporting(async (event) => {
  event.preventDefault();
  const [sites, added] = [examination.sites.map(({ site }) => site), event.target.elements.site.value];
  const known = sites.find((site) => site.toLowerCase() === added.trim().toLowerCase());
  event.target.reset();
  if (known) return lead(known);
  await change({ sites: [...sites, added] }, () => examination.sites[sites.length]?.site ?? null);
});
$("skip").onclick = reporting(() => {
  // A good recording stays: skipping then only gives up the second try.
  if (namesOf("recorded").includes(current)) return lead(nextSite(current));
  return change({ skipped: [...namesOf("skipped"), current] }, () => nextSite(current));
});
$("finish").onclick = reporting(() => change({ skipped: namesOf("skipped", "waiting") }, () => null));
form.oninput = () => ($("examination-saved").value = "");
form.onsubmit = reporting((event) => (event.preventDefault(), save()));
$("to-examination-details").onclick = () => form.scrollIntoView({ behavior: "smooth" });
$("delete-examination").onclick = reporting(async () => {
  if (!(await confirmDeletion("Delete this examination, with all its recordings?"))) return;
  await request("DELETE", address());
  location.hash = "history";
});
