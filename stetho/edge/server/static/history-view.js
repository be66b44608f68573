// The lists of examinations and recordings, one patient's trend over visits, the export, and deleting a patient.

import { json, request } from "./api.js";
import { drawTrend, seriesColour } from "./charts.js";
import { $, confirmDeletion, element, paragraph, reporting } from "./dom.js";
import { examinationLink, summaryLink } from "./result.js";

const PAGE = 200;
const filter = $("patient-filter");
let recordings = [];
let examinations = [];

const chosenPatient = () => (filter.selectedIndex > 0 ? filter.value : null);
const answered = () => recordings.filter(({ result }) => result?.label);

export async function loadPatients() {
  const patients = await json("GET", "/api/patients");
  const named = patients.filter(({ patient }) => patient);
  $("patient-names").replaceChildren(...named.map(({ patient }) => new Option("", patient)));
  const chosen = chosenPatient();
  const option = ({ patient, recordings }) => new Option(`${patient || "No patient"} (${recordings})`, patient, false, patient === chosen);
  filter.replaceChildren(new Option("Everyone"), ...patients.map(option));
  const labelled = named.reduce((sum, patient) => sum + patient.exportable, 0);
  $("export").textContent = `Export ${labelled} labelled`;
  $("export").disabled = !labelled;
}

function showTrend() {
  if ($("trend-card").hidden) return;
  const latest = answered()[0].result;
  const name = $("trend-class").value;
  const inverted = latest.model.normal_class !== null && $("trend-class").selectedIndex === 0;
  const visits = answered().filter(({ result }) => result.model.classes.includes(name)).reverse();
  const sites = [...new Set(visits.map(({ site }) => site))];
  const point = ({ recorded_at, result }) => ({
    time: recorded_at,
    value: inverted ? 1 - result.probabilities[name] : result.probabilities[name],
    hollow: result.model.version !== latest.model.version,
  });
  const series = sites.map((site) => visits.filter((visit) => visit.site === site).map(point));
  const threshold = inverted ? latest.operating_point?.threshold : null;
  drawTrend($("trend"), series, threshold);
  $("trend").ariaLabel = `Trend of ${visits.length} recordings at ${sites.length} sites`;

  const keys = sites.map((site, index) => {
    const key = element("span", {}, `● ${site || "No site"}`);
    key.style.color = seriesColour(index);
    return key;
  });
  if (threshold != null) keys.push(paragraph("faint", "╌ threshold"));
  if (series.flat().some(({ hollow }) => hollow)) keys.push(paragraph("faint", "○ another model version, not comparable"));
  $("trend-legend").replaceChildren(...keys);
}

/** Null if another patient was chosen meanwhile. */
async function nextPage(what, offset) {
  const patient = chosenPatient();
  const query = new URLSearchParams({ limit: PAGE, offset, ...(patient !== null && { patient }) });
  const page = await json("GET", `/api/${what}?${query}`);
  return patient === chosenPatient() ? page : null;
}

async function loadExaminations(kept = []) {
  const page = await nextPage("examinations", kept.length);
  if (!page) return;
  examinations = [...kept, ...page];
  $("examinations").replaceChildren(...examinations.map(examinationLink));
  $("examinations-card").hidden = !examinations.length;
  $("more-examinations").hidden = page.length < PAGE;
}

async function loadRecordings(kept = []) {
  const [patient, page] = [chosenPatient(), await nextPage("recordings", kept.length)];
  if (!page) return;
  recordings = [...kept, ...page];
  // A site's own verdict would stand beside that of its examination.
  const single = recordings.filter(({ examination }) => !examination);
  $("recordings").replaceChildren(...(single.length ? single.map(summaryLink) : [paragraph("faint", "None yet.")]));
  $("more").hidden = page.length < PAGE;
  $("delete-patient").hidden = !patient;
  $("trend-card").hidden = !patient || !answered().length;
  if ($("trend-card").hidden) return;
  const { classes, normal_class } = answered()[0].result.model;
  const abnormal = normal_class === null ? [] : [new Option(`Score, p(not ${normal_class})`, normal_class)];
  $("trend-class").replaceChildren(...abnormal, ...classes.map((name) => new Option(`p(${name})`, name)));
  showTrend();
}

const loadLists = () => Promise.all([loadExaminations(), loadRecordings()]);

export async function show() {
  await loadPatients();
  await loadLists();
}

filter.onchange = reporting(loadLists);
$("more-examinations").onclick = reporting(() => loadExaminations(examinations));
$("more").onclick = reporting(() => loadRecordings(recordings));
$("trend-class").onchange = showTrend;
new ResizeObserver(showTrend).observe($("trend"));
$("export").onclick = reporting(async () => {
  const href = URL.createObjectURL(await (await request("GET", "/api/export")).blob());
  element("a", { href, download: "stetho-history.zip" }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
});
$("delete-patient").onclick = reporting(async () => {
  const patient = chosenPatient();
  if (!(await confirmDeletion(`Delete every recording and examination of ${patient}?`))) return;
  await request("DELETE", `/api/patients?${new URLSearchParams({ patient })}`);
  await show();
});
