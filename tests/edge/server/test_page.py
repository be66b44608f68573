"""The page in real Chromium, whose microphone plays a recording."""

import io
import re
import shutil
import zipfile

import numpy as np
import pytest
from playwright.sync_api import Locator, expect, sync_playwright

from experiments.benchmarks.synthetic_sounds import RATE, breathing, white_noise
from stetho.edge.decode import decode, resample
from stetho.registry.ready import ready_model
from tests.edge.server.harness import (
    BY_SITE,
    DETECTOR,
    HEART,
    LUNGS,
    MEASURED,
    PATIENCE,
    TOKEN,
    Device,
    Examining,
    encoded,
    eventually,
    heart,
    loud,
    serving,
    upload,
)
from tests.support import need

SPOKEN_INTO = breathing(7, 12)
KIOSK, PHONE, DESKTOP = ({"width": w, "height": h} for w, h in [(800, 480), (360, 740), (1440, 900)])
MARKUP = "<img src=x onerror=alert(1)>"
DOUBLE_TAP_MS = 550
_OFFLINE = "gpu quic background-networking component-update sync"
_COLOURS = """canvas => new Set(new Uint32Array(
    canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data.buffer)).size"""
_NOTE_PLAYING = """{
    const start = AudioBufferSourceNode.prototype.start;
    AudioBufferSourceNode.prototype.start = function (when, from, length) {
        start.call(this, when, from, length);
        window.played = [from, length];
    };
}"""


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    need(shutil.which("chromium"), "needs Chromium: apt-get install chromium")
    microphone = tmp_path_factory.mktemp("microphone") / "chest.wav"
    microphone.write_bytes(encoded(resample(SPOKEN_INTO, RATE, 48000), 48000))
    flags = [f"--disable-{name}" for name in _OFFLINE.split()]
    flags += ["--use-fake-device-for-media-stream", "--use-fake-ui-for-media-stream"]
    flags += [f"--use-file-for-fake-audio-capture={microphone}"]
    expect.set_options(timeout=PATIENCE * 1000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags)


@pytest.fixture
def page(browser, monkeypatch):
    def tap_and_lift(locator, tap=Locator.tap, **options):
        tap(locator, **options)
        locator.page.wait_for_timeout(DOUBLE_TAP_MS)  # or the page ignores the next as a double tap's half

    monkeypatch.setattr(Locator, "tap", tap_and_lift)
    page = browser.new_page(viewport=KIOSK, has_touch=True)
    page.set_default_timeout(PATIENCE * 1000)
    faults, requests = [], []
    page.on("pageerror", lambda error: faults.append(error.message))
    page.on("console", lambda line: "Content Security Policy" in line.text and faults.append(line.text))
    page.on("request", lambda request: requests.append(request.url))
    yield page
    page.close()
    assert faults == []
    assert [url for url in requests if not re.match(r"(blob:)?http://127\.0\.0\.1:|data:", url)] == []


def choose_file(page, name, content):
    with page.expect_file_chooser() as chooser:
        page.get_by_role("button", name="Upload a file").tap()
    chooser.value.set_files({"name": name, "mimeType": "audio/wav", "buffer": content})


def test_recording_by_touch_through_an_outage_stores_the_microphones_own_sound(page, client):
    page.goto(str(client.base_url))
    page.locator("#subject").get_by_label("Patient").fill("P-17")
    page.get_by_role("button", name="Record", exact=True).tap()
    expect(page.locator("#live .share")).to_contain_text("threshold 0.20")
    expect(page.locator("#live .verdict")).to_have_text("Listening…")
    eventually(lambda: page.locator("#level").evaluate("meter => meter.value") > -30)
    assert page.locator("#waveform").evaluate(_COLOURS) > 10

    page.context.set_offline(True)
    expect(page.locator("#live")).to_contain_text("The sound is kept")
    page.context.set_offline(False)
    expect(page.locator("#live")).to_contain_text(re.compile(r"So far, after ([4-9]|\d\d+)\."))
    page.get_by_role("button", name="Stop").tap()
    expect(page.locator("#result")).to_contain_text("This recording")

    expect(page.locator("#noise")).to_be_hidden()
    [stored] = client.get("/api/recordings").json()
    assert (stored["patient"], stored["state"], stored["lost_seconds"]) == ("P-17", "complete", 0)
    expect(page.locator("#result .verdict")).to_have_text(stored["result"]["verdict"]["text"])
    client.patch(f"/api/recordings/{stored['id']}", json={"label": "normal"})
    archive = zipfile.ZipFile(io.BytesIO(client.get("/api/export").content))
    audio = decode(io.BytesIO(archive.read(f"audio/{stored['id']}.wav")))
    # Short pieces, since a busy machine makes the fake microphone skip. Speech processing would spoil all.
    pieces = resample(audio.samples, audio.rate, RATE)[RATE : 4 * RATE].reshape(-1, 200)
    energy = np.convolve(SPOKEN_INTO**2, np.ones(200), "valid")
    errors = [
        (energy - 2 * np.correlate(SPOKEN_INTO, piece) + piece @ piece).min() / (piece @ piece)
        for piece in pieces
        if piece.any()
    ]
    assert np.median(errors) < 0.05


def test_upload_label_history_export_and_deletion(page, client):
    earlier = upload(client, breathing(2), patient=MARKUP, site="Trachea").json()
    client.patch(f"/api/recordings/{earlier['id']}", json={"recorded_at": 1.7e9})
    upload(client, breathing(3), patient="Someone else")
    page.goto(str(client.base_url))
    page.locator("#subject").get_by_label("Patient").fill(MARKUP)
    choose_file(page, "chest.wav", encoded(2 * breathing(1)))

    expect(page.locator("#title")).to_contain_text(MARKUP)
    result = client.get("/api/recordings").json()[0]["result"]
    for text in (
        f"loud{result['probabilities']['loud']:.0%}",
        "Flagged: loud",
        "not stored",
        "Model loudness 1",
    ):
        expect(page.locator("#result")).to_contain_text(text)
    expect(page.locator("footer")).to_contain_text("not a diagnosis")
    eventually(lambda: page.locator("#spectrogram").evaluate(_COLOURS) > 200)
    assert eventually(lambda: page.locator("#player").evaluate("audio => audio.duration || 0")) == 6
    page.locator("#label-choices").get_by_text("normal").tap()
    expect(page.locator("#saved")).to_have_text("Saved")

    page.get_by_role("link", name="History").tap()
    rows = page.locator("#recordings a")
    expect(rows).to_have_count(3)
    page.locator("#patient-filter").select_option(MARKUP)
    expect(rows).to_have_count(2)
    expect(rows.first).to_contain_text("clinician: normal")
    expect(page.get_by_role("img", name="Trend of 2 visits")).to_be_visible()
    assert page.locator("main img").count() == 0
    with page.expect_download() as download:
        page.get_by_role("button", name="Export 1 labelled").tap()
    assert MARKUP in zipfile.ZipFile(download.value.path()).read("recordings.csv").decode()

    rows.last.tap()
    page.get_by_role("button", name="Delete recording").tap()
    page.get_by_role("button", name="Delete for good").tap()
    expect(rows).to_have_count(1)
    page.get_by_role("button", name="Delete patient").tap()
    page.get_by_role("button", name="Delete for good").tap()
    expect(rows).to_contain_text(["Someone else"])
    assert [row["patient"] for row in client.get("/api/patients").json()] == ["Someone else"]


def test_noise_shows_record_again_and_a_bad_file_its_reason(page, client):
    page.goto(str(client.base_url))
    choose_file(page, "letter.wav", b"not sound")
    expect(page.locator("#error")).to_contain_text("letter.wav is damaged or is not audio")
    choose_file(page, "noise.wav", encoded(white_noise(0, RATE, 5)))
    expect(page.locator("#result .verdict")).to_have_text("Record again")
    assert "hiss" in page.locator("#result").inner_text()
    assert "%" not in page.locator("#result").inner_text()


def test_a_devices_stream_is_shown_live_with_its_gap(page, client):
    device = Device(client)
    device.send(0, breathing(1, 4))
    device.send(int(4.5 * RATE), breathing(2, 4))
    page.goto(str(client.base_url))
    page.locator("#device-list a", has_text="0.5 s lost").tap()
    expect(page.locator("#gaps")).to_contain_text("A gap at 4 s: 0.5 s lost.")
    device.end(int(8.5 * RATE))
    expect(page.locator("#result")).to_contain_text("This recording")


def test_one_verdict_leads_with_the_measured_figures(page, tmp_path):
    with serving(tmp_path, MEASURED) as client:
        recording = upload(client, loud(0.25)).json()
        assert recording["result"]["label"] == "normal"
        page.goto(f"{client.base_url}/#recording/{recording['id']}")
        expect(page.locator("#result .verdict")).to_have_text("Flagged: loud")
        shown = page.locator("#result").inner_text().replace("\u2060", "").replace("\xa0", " ")
        assert "sensitivity 86% (76\u201391%), specificity 41% (31\u201346%)" in shown
        assert not re.search("normal|75%|90%", shown)
        page.get_by_role("link", name="History").tap()
        expect(page.locator("#recordings a > :last-child")).to_have_text("Flagged: loud")


def test_an_examination_leads_through_the_sites_to_one_answer(page, tmp_path):
    def give(sound, then):
        choose_file(page, "site.wav", encoded(sound))
        expect(page.locator("#step")).to_contain_text(then)

    with serving(tmp_path, BY_SITE) as client:
        page.goto(f"{client.base_url}/#examination")
        page.locator("#begin").get_by_label("Patient").fill(MARKUP)
        page.get_by_role("button", name="Start").tap()
        expect(page.locator("#step")).to_have_text(f"{MARKUP} · Site 1 of 4: Aortic")
        give(loud(0.1), then="Pulmonary")
        give(white_noise(0, RATE, 3), then="Pulmonary")
        expect(page.locator("#joined .verdict")).to_have_text("Record again")
        give(loud(0.45), then="Tricuspid")
        page.get_by_role("button", name="Skip").tap()
        expect(page.locator("#step")).to_contain_text("Mitral")
        page.get_by_role("button", name="Finish").tap()
        expect(page.locator("#site-list")).to_contain_text(
            re.compile("0.45decided.*Skipped.*Skipped.*Replaced")
        )
        for text in ("From 2 of 4 sites", "Flagged: loud", "Decided by Pulmonary", "sensitivity 91%"):
            expect(page.locator("#joined")).to_contain_text(text)

        page.get_by_label("Site to add").fill("Neck")
        page.get_by_role("button", name="Add site").tap()
        expect(page.locator("#step")).to_contain_text("Site 5 of 5: Neck")
        device = Device(client)
        device.send(0, loud(0.5))
        page.locator("#device-list a").tap()
        expect(page.locator("#site-choices")).to_contain_text("… Neck")
        device.end(2 * RATE)
        expect(page.locator("#joined")).to_contain_text("Decided by Neck")
        page.locator("#examination-choices").get_by_text("loud").tap()
        expect(page.locator("#examination-saved")).to_have_text("Saved")
        page.locator("#heard-at").get_by_text("Neck").tap()
        expect(page.locator("#site-list")).to_contain_text("Neckclinician: loud")

        page.get_by_role("link", name="History").tap()
        expect(page.locator("#examinations a")).to_contain_text(
            "Flagged: louddecided by Neck · clinician: loud"
        )
        expect(page.locator("#export")).to_have_text("Export 3 labelled")
        page.locator("#export").tap()
        expect(page.locator("#exported")).to_contain_text("2 recordings with no sure label")
        assert page.locator("#recordings a").count() == page.locator("main img").count() == 0


def test_a_tap_plays_an_event_live_and_stored_and_a_review_is_kept(page, tmp_path):
    def tap_at(canvas, seconds, down):
        box = page.locator(canvas).bounding_box()
        page.evaluate("played = null")
        page.locator(canvas).tap(position={"x": 56 + (box["width"] - 66) * seconds / 3, "y": down})
        return eventually(lambda: page.evaluate("played"))

    page.add_init_script(_NOTE_PLAYING)
    with serving(tmp_path, DETECTOR) as client:
        device = Device(client)
        device.send(0, heart(3, [(1.9, 2.2)])[0])
        page.goto(f"{client.base_url}/#recording/{device.id}")
        expect(page.locator("#result")).to_contain_text(re.compile(r"Listening….*Marked: 1...murmur"))
        assert tap_at("#spectrogram", 2, 60) == pytest.approx([1.85, 0.4], abs=0.02)
        expect(page.get_by_role("button", name="Confirm")).to_be_disabled()
        device.end(3 * RATE)
        expect(page.locator("#result .verdict")).to_have_text("Flagged: murmur")
        page.get_by_role("button", name="Confirm").dblclick()
        expect(page.locator("#event")).to_contain_text("confirmed")
        page.get_by_role("button", name="Undo review").tap()
        expect(page.locator("#event")).to_contain_text("model")
        page.get_by_role("button", name="Confirm").tap()
        expect(page.locator("#event")).to_contain_text("confirmed")
        assert tap_at("#timeline", 1.05, 40) == pytest.approx([0.95, 0.2], abs=0.02)  # the lane of s1
        page.get_by_role("button", name="Next event").tap()
        page.get_by_role("button", name="Reject").tap()
        expect(page.locator("#event")).to_contain_text(re.compile("s2 1.4.*rejected"))
        reviews = {
            event["label"]: event["review"] for event in device.recording()["events"] if event["review"]
        }
        assert reviews == {"murmur": "confirmed", "s2": "rejected"}
        expect(page.locator("#result")).to_contain_text(
            re.compile("rejected 1...s2, and confirmed 1...murmur")
        )
        page.get_by_role("link", name="History").tap()
        expect(page.locator("#recordings a")).to_contain_text(re.compile("rejected 1...s2"))
        page.go_back()

        page.get_by_role("link", name="Record next").tap()
        page.get_by_role("button", name="Record", exact=True).tap()
        expect(page.get_by_role("img", name="Live spectrogram with")).to_be_visible()
        page.get_by_role("button", name="Stop").tap()
        expect(page.locator("#recording-view")).to_be_visible()


def test_every_view_fits_each_screen(page, tmp_path):
    sites = ["AV", *(f"Posterior right lower {number}" for number in range(12))]
    with serving(tmp_path, DETECTOR | {"sites": sites, "synthetic": True}, [LUNGS]) as client:
        begun, done = (
            client.post("/api/examinations", json={"patient": "A" * 60, "sites": own}).json()["id"]
            for own in (sites, sites[:1])
        )
        recording = upload(client, heart(6, [(1, 2)])[0], examination=done, site=sites[0]).json()
        views = {
            "record": ["#record", "#level"],
            f"recording/{recording['id']}": ["#result", "#player", "#reject-event", "#onward"],
            f"examination/{begun}": ["#chest", "#record", "#skip", "#finish"],
            f"examination/{done}": ["#joined .verdict", "#next-patient"],
            "history": ["#export"],
        }
        for view, parts in views.items():
            page.goto(f"{client.base_url}/#{view}")
            expect(page.locator(parts[-1])).to_be_visible()
            for screen in (PHONE, DESKTOP, KIOSK):
                page.set_viewport_size(screen)
                for part in ("html", "main"):
                    assert page.locator(part).evaluate("part => part.scrollWidth") <= screen["width"]
            for part in parts:
                expect(page.locator(part)).to_be_in_viewport(ratio=1)


def test_the_page_asks_for_the_token_or_takes_it_from_its_address(page, tmp_path):
    with serving(tmp_path, token=TOKEN) as client:
        page.goto(str(client.base_url))
        page.get_by_label("needs its token").fill(TOKEN)
        page.get_by_role("button", name="Continue").tap()
        expect(page.locator("#model")).to_have_text("loudness 1")
        page.evaluate("sessionStorage.clear()")
        page.goto("about:blank")
        page.goto(f"{client.base_url}/#token={TOKEN}")
        expect(page.locator("#model")).to_have_text("loudness 1")
        assert TOKEN not in page.url


def start_recording(page, client):
    page.get_by_role("button", name="Record", exact=True).tap()
    return eventually(lambda: [one for one in client.get("/api/streams").json() if one["model"]])[0]


def test_sound_stays_with_its_patient_when_the_next_name_is_typed_during_an_outage(page, client):
    page.goto(str(client.base_url))
    page.locator("#subject").get_by_label("Patient").fill("First")
    start_recording(page, client)
    page.context.set_offline(True)
    page.get_by_role("button", name="Stop").tap()
    page.locator("#subject").get_by_label("Patient").fill("Next")
    expect(page.locator("#live")).to_contain_text(re.compile("First.*The sound is kept"))
    page.context.set_offline(False)
    expect(page.locator("#title")).to_contain_text("First")
    assert [row["patient"] for row in client.get("/api/patients").json()] == ["First"]


def test_a_running_recording_keeps_its_name_and_its_stop_on_other_pages(page, tmp_path):
    with serving(tmp_path, LUNGS, [HEART]) as client:
        page.goto(str(client.base_url))
        page.locator("#subject").get_by_label("Patient").fill("First")
        page.locator("#subject").get_by_label("Model").select_option("heart")
        stream = start_recording(page, client)
        page.get_by_role("link", name="Examine").tap()
        expect(page.get_by_role("button", name="Stop")).to_be_in_viewport()
        page.locator("#begin").get_by_label("Patient").fill("Second")
        page.locator("#begin").get_by_label("Model").select_option("lungs")
        page.get_by_role("button", name="Start").dblclick()
        expect(page.locator("#step")).to_have_text("Second · lungs · Site 1 of 4: Posterior left")
        expect(page.locator("#elsewhere")).to_contain_text("Recording First")
        expect(page.locator("#record")).to_be_disabled()
        expect(page.locator("#live")).to_be_hidden()
        page.get_by_role("button", name="Stop").tap()
        expect(page.locator("#elsewhere")).to_contain_text("Saved First")
        expect(page.locator("#record")).to_be_enabled()
        expect(page.locator("#step")).to_be_visible()
        [examination], [stored] = (
            client.get(f"/api/{what}").json() for what in ("examinations", "recordings")
        )
        assert {site["state"] for site in examination["sites"]} == {"waiting"}
        assert (stored["id"], stored["patient"], stored["examination"]) == (stream["id"], "First", None)
        assert stored["result"]["model"]["version"] == "heart version 1"


def test_a_name_is_corrected_for_the_examination_or_the_whole_patient(page, tmp_path):
    def patients():
        return {row["patient"]: row["recordings"] for row in client.get("/api/patients").json()}

    with serving(tmp_path, BY_SITE) as client:
        examination = Examining(client, patient="Onel")
        examination.record("AV", loud(0.1))
        deciding = examination.record("PV", loud(0.5)).json()
        upload(client, loud(0.1), patient="O'Neil")
        page.goto(f"{client.base_url}/#recording/{deciding['id']}")
        page.locator("#details").get_by_label("Patient").fill("Oneil")
        page.get_by_role("button", name="Save").tap()
        page.get_by_role("button", name="This whole examination").tap()
        expect(page.locator("#title")).to_contain_text("Oneil")
        assert (patients(), examination.score()) == ({"Oneil": 2, "O'Neil": 1}, 0.5)

        page.get_by_role("link", name="History").tap()
        page.locator("#patient-filter").select_option("Oneil")
        page.get_by_role("button", name="Rename").tap()
        page.get_by_label("New name").fill("O\u2019Neil")
        page.get_by_role("button", name="Rename all").tap()
        page.get_by_role("button", name="Merge the two").tap()
        expect(page.locator("#patient-filter")).to_have_value("O'Neil")
        assert (patients(), examination.score()) == ({"O'Neil": 3}, 0.5)


def test_a_second_screen_overwrites_nothing_and_a_note_is_never_dropped(page, client):
    recording = upload(client, loud(0.1), patient="Old", note="old").json()["id"]
    address, note = f"/api/recordings/{recording}", page.locator("#details").get_by_label("Note")
    page.goto(f"{client.base_url}/#recording/{recording}")
    expect(note).to_have_value("old")
    client.patch(address, json={"patient": "New", "note": "new"})
    page.locator("#label-choices").get_by_text("loud").tap()
    expect(note).to_have_value("new")
    assert [client.get(address).json()[name] for name in ("patient", "label")] == ["New", "loud"]

    client.patch(address, json={"note": "theirs"})
    note.fill("mine")
    page.get_by_role("button", name="Save").tap()
    expect(page.locator("#error")).to_contain_text("changed the note to “theirs”")
    assert (note.input_value(), client.get(address).json()["note"]) == ("mine", "theirs")

    page.context.set_offline(True)
    page.get_by_role("link", name="Record next").tap()
    expect(page.locator("#record-view")).to_be_visible()
    expect(page.locator("#error")).to_contain_text("What you typed for New is not saved")
    page.context.set_offline(False)
    page.go_back()
    expect(page.locator("#saved")).to_have_text("Not saved yet")
    page.get_by_role("link", name="Record next").tap()
    eventually(lambda: client.get(address).json()["note"] == "mine")


def test_skip_after_a_bad_redo_keeps_the_good_recording(page, tmp_path):
    with serving(tmp_path, BY_SITE) as client:
        examination = Examining(client, sites=["AV"])
        examination.record("AV", loud(0.5))
        page.goto(f"{client.base_url}/#examination/{examination.id}")
        page.get_by_role("button", name="Record Aortic again").tap()
        choose_file(page, "noise.wav", encoded(white_noise(0, RATE, 3)))
        expect(page.locator("#joined")).to_contain_text("Skip keeps the earlier recording")
        page.get_by_role("button", name="Skip").tap()
        expect(page.locator("#joined .verdict")).to_have_text("Flagged: loud")


def test_a_server_that_hangs_gets_a_banner(page, client):
    page.goto(str(client.base_url))
    expect(page.locator("#model")).to_have_text("loudness 1")
    page.route("**/api/status", lambda route: None)
    expect(page.locator("#server-problem")).to_have_text("The server does not answer.")


def test_a_fast_sound_card_is_slowed_and_a_browsers_noise_is_reported(page, client):
    page.add_init_script("""{
        const [Context, Steady] = [AudioContext, ConstantSourceNode];
        AudioContext = function (options) { return new Context({ sampleRate: 96000, ...options }); };
        ConstantSourceNode = function (context) { return new Steady(context, { offset: 1.004 }); };
    }""")
    page.goto(str(client.base_url))
    assert start_recording(page, client)["rate"] == 48000
    expect(page.locator("#noise")).to_contain_text("adds noise")


def test_the_ready_heart_model_flags_a_murmur_at_one_site(page, real_corpus, tmp_path):
    with serving(tmp_path, LUNGS, [ready_model("builtin:heart").folder]) as client:
        examination = Examining(client, model="builtin:heart", patient="50258", skipped=["AV"])
        for site in ("PV", "TV", "MV"):
            [file] = (
                f for f in real_corpus("circor").rglob(f"50258_{site}.*") if f.suffix in (".wav", ".flac")
            )
            upload(client, file.read_bytes(), examination=examination.id, site=site)
        page.goto(f"{client.base_url}/#examination/{examination.id}")
        expect(page.locator("#joined")).to_contain_text(
            re.compile("Flagged: murmurDecided by Tricuspid.*Heart rate")
        )
        expect(page.locator("#chest .deciding")).to_have_text(re.compile(r"^Tricuspid0\.\d\d$"))
        page.locator("#chest .deciding").tap()
        expect(page.locator("#title")).to_contain_text("50258 · Tricuspid")
