// One recording: its result, spectrogram, playback, events or probability along time, and the clinician's label.

import { json, request } from "./api.js";
import { drawSpectrogram, drawTimeline, shareAt, spectrogramImage } from "./charts.js";
import { $, confirmDeletion, dateAndTime, paragraph, percent, reporting, seconds, setNotice } from "./dom.js";
import { drawLanes, eventAt, lanesOf, markEvents } from "./event-marks.js";
import * as review from "./event-review.js";
import { labelChoices, liveParts, resultParts, subjectOf } from "./result.js";

const TEXT_FIELDS = ["patient", "site", "label", "note"];
const form = $("details");
const player = $("player");
let recording = null;
let picture = null;
let detector = null; // the model, if it marks events

const address = (id = recording.id) => `/api/recordings/${encodeURIComponent(id)}`;
const isWanted = (id) => location.hash === `#recording/${id}`;

function draw() {
  if (!recording) return;
  const axes = drawSpectrogram($("spectrogram"), recording, picture, player.currentTime);
  if (!detector) return drawTimeline($("timeline"), recording, player.currentTime);
  markEvents(axes, detector, recording.events, [0, recording.seconds], review.chosen());
  drawLanes($("timeline"), detector, recording, review.chosen(), player.currentTime);
}

function followPlayback() {
  draw();
  if (!player.paused) requestAnimationFrame(followPlayback);
}

function describeLosses({ gaps, lost_seconds, state }) {
  const places = gaps.slice(0, 4).map(({ start }) => seconds(start)).join(", ") + (gaps.length > 4 ? "…" : "");
  return [
    gaps.length && `${gaps.length === 1 ? "A gap" : `${gaps.length} gaps`} at ${places}: ${seconds(lost_seconds)} lost.`,
    state === "interrupted" && "The stream was interrupted; this is all that arrived.",
  ].filter(Boolean).join(" ");
}

function showAnswer(live) {
  const { result, device_result, examination } = recording;
  const extras = [];
  if (device_result) {
    const shares = Object.entries(device_result.probabilities).map(([name, p]) => `${name} ${percent(p)}`);
    extras.push(paragraph("faint", `On the device (${device_result.model}): ${shares.join(", ")}`));
  }
  const heading = examination ? "This site alone" : "This recording";
  $("result").replaceChildren(...(result ? resultParts(result, heading, extras) : liveParts(live)));
  $("label-choices").replaceChildren(...labelChoices(result?.model, (label) => save({ label })));
  $("onward").textContent = examination ? "Examination" : "Record next";
  $("onward").href = examination ? `#examination/${examination}` : "#record";
}

function showEvents(live) {
  const result = recording.result ?? live?.result;
  detector = result?.model.kind === "events" && (live || result.label) ? result.model : null;
  if (live) recording.events = live.events;
  $("timeline").classList.toggle("lanes", !!detector);
  $("timeline").ariaLabel = detector ? "Events along time" : "Probability along time";
  if (detector) $("timeline").style.setProperty("--lanes", lanesOf(detector, recording.events).length);
  review.show(detector && recording, draw);
}

function localTime(moment) {
  const date = new Date(moment * 1000);
  return new Date(date - date.getTimezoneOffset() * 60000).toISOString().slice(0, 16);
}

function showDetails() {
  $("title").textContent = `${subjectOf(recording)} · ${dateAndTime(recording.recorded_at)}`;
  for (const name of TEXT_FIELDS) form.elements[name].value = recording[name];
  form.elements.recorded_at.value = localTime(recording.recorded_at);
}

async function load(id) {
  const loaded = await json("GET", address(id));
  const live = loaded.state === "open" && (await json("GET", `/api/streams/${loaded.id}`).catch(() => null));
  const levels = await json("GET", `${address(id)}/spectrogram`);
  const image = await spectrogramImage(levels);
  const sound = loaded.state !== "open" && (await (await request("GET", `${address(id)}/audio`)).blob());
  if (!isWanted(id)) return;
  [recording, picture] = [loaded, { ...levels, image }];
  player.hidden = !sound;
  if (sound) player.src = URL.createObjectURL(sound);
  setNotice($("gaps"), describeLosses(recording));
  showAnswer(live);
  showEvents(live);
  draw();
}

async function save(chosen = {}) {
  const changes = { ...Object.fromEntries(TEXT_FIELDS.map((name) => [name, form.elements[name].value])), ...chosen };
  const time = form.elements.recorded_at.value;
  if (time !== localTime(recording.recorded_at)) changes.recorded_at = new Date(time) / 1000;
  const saved = await json("PATCH", address(), changes);
  if (!isWanted(saved.id)) return;
  recording = { ...saved, events: recording.events };
  showDetails();
  if (recording.result) showAnswer();
  $("saved").value = "Saved";
}

export async function show(id) {
  $("saved").value = "";
  await load(id);
  if (recording) showDetails();
}

export async function refresh() {
  if (recording && !recording.result) await load(recording.id);
}

export function hide() {
  recording = null;
  review.show(null);
  URL.revokeObjectURL(player.src);
  player.removeAttribute("src");
  player.load();
}

form.oninput = () => ($("saved").value = "");
form.onsubmit = reporting((event) => (event.preventDefault(), save()));
$("to-details").onclick = () => form.scrollIntoView({ behavior: "smooth" });
$("delete").onclick = reporting(async () => {
  if (!(await confirmDeletion("Delete this recording, its sound and its result?"))) return;
  await request("DELETE", address());
  location.hash = "history";
});
player.onplay = followPlayback;
player.onseeked = draw;
for (const canvas of [$("spectrogram"), $("timeline")]) {
  canvas.onclick = reporting((tap) => {
    const event = detector && eventAt(tap, detector, recording, canvas === $("timeline"));
    if (event) return review.choose(event);
    player.currentTime = shareAt(tap) * recording.seconds;
  });
  new ResizeObserver(draw).observe(canvas);
}
