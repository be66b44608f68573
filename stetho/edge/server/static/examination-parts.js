// An examination as the page words it: its sites, and their joined answer.

import { element, paragraph, percent } from "./dom.js";
import { half, isOpen, resultParts, scoreOf, sitesDone } from "./result.js";

const VALVES = new Map(Object.entries({ AV: "aortic", PV: "pulmonary", TV: "tricuspid", MV: "mitral" }));
const SIGNS = { recorded: "✓ ", record_again: "! ", listening: "… " };
const STATES = { waiting: "Not recorded", listening: "Listening…", record_again: "Record again", skipped: "Skipped" };

export const siteName = (site) => (VALVES.has(site) ? `${site} (${VALVES.get(site)})` : site);

export function siteButton({ site, state }, isCurrent, onclick) {
  const ariaCurrent = isCurrent ? "step" : null;
  return element("button", { className: state, ariaCurrent, onclick }, `${SIGNS[state] ?? ""}${site}`);
}

/** A site shows its score and no verdict: that is the examination's to give. */
function measure(result) {
  const score = scoreOf(result);
  return score === null ? `${result.label} ${percent(result.probabilities[result.label])}` : `Score ${score.toFixed(2)}`;
}

function line(site, recording, text, marks, className) {
  const halves = [half(siteName(site), []), half(text, marks, className)];
  return element("a", recording ? { href: `#recording/${recording.id}` } : {}, ...halves);
}

export function siteLines({ sites, replaced, result }, onChoice) {
  const lines = sites.map(({ site, state, recording }) => {
    const own = state === "recorded" && recording.result;
    const marks = [site === result?.decided_by && "decided the answer", own?.heart_rate && `heart ${Math.round(own.heart_rate)} a minute`];
    const button = element("button", { onclick: () => onChoice(site) }, recording ? "Redo" : "Record");
    button.ariaLabel = `Record ${site}${recording ? " again" : ""}`;
    return element("div", {}, line(site, recording, own ? measure(own) : STATES[state], marks, state), button);
  });
  return [...lines, ...replaced.map((recording) => element("div", {}, line(recording.site, recording, "Replaced", ["not joined"])))];
}

export function joinedParts(examination) {
  const { result, sites } = examination;
  if (!result) return [paragraph("verdict", "No answer yet"), paragraph("faint", "Hold the stethoscope still on bare skin, in a quiet room.")];
  const heading = `${sites.some(isOpen) ? "So far, from" : "From"} ${sitesDone(examination)}`;
  const how = result.rule === "max" ? "No single site decided it." : "By the mean over the sites.";
  const lead = [
    paragraph("", result.decided_by ? element("span", {}, "Decided by ", element("b", {}, siteName(result.decided_by))) : how),
    !result.scored && paragraph("caution", "This model was tested on single recordings, so no figure describes their mean."),
  ];
  return resultParts(result, heading, [], lead);
}
