"""The page in Chromium, over stand-in runs."""

import csv
import re
import shutil
from pathlib import Path
from unittest import mock

import mne
import numpy as np
import pytest

import hpo
from hpo.study.document import parse_document
from tests.report.simulated import BALANCED, simulate_run
from tests.service.lab import STUDY, TOKEN, add_candidate, write_recording

pytestmark = pytest.mark.slow

expect = pytest.importorskip("playwright.sync_api").expect
expect.set_options(timeout=30_000)

MARKUP = '<img src=x onerror="fail()">'


def test_sign_in_upload_cancel_and_continue(url, page):
    asked = []
    page.goto(f"{url}#token=wrong")
    expect(page.get_by_role("alert")).to_contain_text("not this service’s token")
    page.get_by_label("Token").fill(TOKEN)
    page.get_by_role("button", name="Sign in").click()

    page.get_by_label("Study", exact=True).fill(f"{STUDY}{MARKUP}: 1")
    page.get_by_role("button", name="Submit").click()
    expect(page.get_by_role("alert")).to_contain_text(f"unknown key '{MARKUP}'")

    upload = {"name": f"{MARKUP}.yaml", "mimeType": "text/plain", "buffer": STUDY.encode("utf-16")}
    page.on("dialog", lambda dialog: (asked.append(dialog.type), dialog.accept()))
    page.reload()
    expect(page.get_by_label("Study", exact=True)).to_have_value(f"{STUDY}{MARKUP}: 1")
    assert asked == ["beforeunload"]
    for answer in ("Keep it", "Replace it"):
        expect(page.get_by_label("Upload")).to_have_value("")
        page.get_by_label("Upload").set_input_files(upload)
        expect(page.get_by_label("Study", exact=True)).to_have_value(f"{STUDY}{MARKUP}: 1")
        press(page, answer)
    expect(page.get_by_label("Study", exact=True)).to_have_value(STUDY)
    page.get_by_role("button", name="Submit").click()
    expect(page.get_by_role("heading", level=1)).to_have_text(MARKUP)
    expect(page.locator("#signed-in img")).to_have_count(0)

    page.get_by_role("button", name="Cancel").click()
    page.get_by_role("button", name="Continue").click()
    expect(page.locator("#run-status")).to_contain_text("running")


def test_the_best_score_rises_without_a_reload(lab, url, page):
    with lab.writing("live") as run:
        page.goto(f"{url}#token={TOKEN}")
        page.get_by_role("link", name="live").click()
        for draw, accuracy in enumerate([0.6, 0.8]):
            add_candidate(run, draw, "complete", accuracy)
            expect(page.locator("#searches dd").first).to_have_text(f"{accuracy:.1%}")
    assert TOKEN not in page.url


def test_on_a_phone_the_report_opens_and_cannot_reach_the_token(lab, url, page):
    name = "a_long_name_" * 8
    lab.finished_run(name)
    page.set_viewport_size({"width": 360, "height": 740})
    page.goto(f"{url}#token={TOKEN}")
    page.get_by_role("link", name=name).click()
    with page.expect_download() as download:
        page.get_by_role("link", name="best_configs.csv").click()
    assert download.value.suggested_filename == "best_configs.csv"
    assert page.evaluate("() => document.documentElement.scrollWidth") == 360
    with page.context.expect_page() as opened:
        page.get_by_role("link", name="Open report").click()
    expect(opened.value.locator("#reach")).to_have_text("walled")


def test_a_card_names_the_leading_metric_and_shows_its_caveats(lab, url, page):
    true = np.arange(80) % 8 // 7
    made_up = {"candidates": 3, "failing": 0, "true": true, "predicted": 0 * true}
    simulate_run(lab.results / "p300", search=BALANCED, **made_up)
    page.goto(f"{url}#token={TOKEN}")
    page.get_by_role("link", name="p300").click()
    expect(page.locator("#searches .lead")).to_contain_text("Held-out balanced accuracy50.0%")
    expect(page.locator("#searches")).to_contain_text("predicts a single class")


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def test_a_button_drafts_another_reading(lab, url, page):
    for seed, name in enumerate(["tea/anna", "tea/ben", "water/anna", "water/ben"]):
        (lab.data / "drinks" / name).parent.mkdir(parents=True, exist_ok=True)
        write_recording(lab.data / f"drinks/{name}_raw.fif", seed)
    page.goto(f"{url}#token={TOKEN}")
    page.get_by_role("link", name="drinks/").click()
    expect(page.locator("#listing")).to_contain_text("water/")
    press(page, "Draft a study of this folder")
    expect(page.locator("#doubts")).to_contain_text("Subjects: 2 (tea, water)")
    press(page, "Draft anew, if anna and ben are the subjects")
    expect(page.locator("#doubts")).to_contain_text("Subjects: 2 (anna, ben)")


def test_a_doubt_stays_until_its_own_cause_is_mended(lab, url, page):
    draft = {
        "study": STUDY,
        "doubts": ["The trial is a guess.", "The band is a guess.", "Cz is flat."],
        "settled_by": [["data.trial"], ["preprocess.band"], []],
    }
    page.route(
        "**/studies/draft*",
        lambda route: route.fulfill(
            json=draft | {"alternatives": [], "summary": [], "left_out": []}
        ),
    )
    page.goto(f"{url}#token={TOKEN}")
    press(page, "Draft a study of this folder")
    expect(page.locator("#preview svg")).to_have_count(3)
    expect(page.locator("#doubts li")).to_have_text(draft["doubts"])
    page.get_by_label("Band from").fill("1")
    page.keyboard.press("Enter")
    expect(page.locator("#doubts li")).to_have_text(draft["doubts"][:1])


def test_the_form_keeps_its_folds_and_submit_refuses_what_cannot_run(lab, url, page):
    lab.finished_run("2024")
    page.goto(f"{url}#token={TOKEN}")
    box = page.get_by_label("Study", exact=True)
    box.fill(STUDY)
    page.get_by_label("Fractions").fill("50%, 100%")  # which leaves five trials of a class
    page.locator("#space").select_option("cca")
    expect(page.get_by_label("Folds", exact=True)).to_have_value("auto")
    press(page, "Submit")
    expect(page.get_by_role("alert")).to_contain_text("No candidate of S01-50 can run")

    with page.context.expect_page() as opened:
        page.get_by_role("link", name="search.folds").click()
    expect(opened.value.locator(":target")).to_contain_text("The number of folds")

    too_large = {"detail": "No candidate of S01-50 can run. It has too many weights."}
    page.route("**/studies/estimate*", lambda route: route.fulfill(status=422, json=too_large))
    page.locator("#space").select_option("eegnet")
    expect(page.get_by_role("alert")).to_contain_text("too many weights")
    press(page, "Submit")
    expect(page.get_by_role("alert")).to_contain_text("too many weights")
    page.unroute("**/studies/estimate*")

    page.locator("#space").select_option("band_power")
    page.get_by_label("Protocol").select_option("pooled")
    page.get_by_label("Warm start").fill("nowhere")
    page.keyboard.press("Enter")
    expect(page.get_by_role("alert")).to_contain_text("'nowhere' is no run")
    expect(page.locator("#runs a")).to_have_count(1)
    page.get_by_label("Warm start").fill("2024")
    press(page, "Submit")
    expect(page.get_by_role("heading", level=1)).to_have_text("study")
    study = parse_document(Path(lab.started(1)["arguments"][0]).read_bytes(), "sent").content
    chosen = {"fractions": [50, 100], "folds": "auto", "warm_start": "2024"}
    assert study["search"] == {"candidates": 4, "space": "band_power", **chosen}
    assert study["protocol"] == "pooled"


def test_a_folder_becomes_a_run_through_the_form(lab, url, page):
    (lab.data / "lab").mkdir()
    for day in (1, 2):
        arrays = np.load(lab.data / f"day{day}.npz")
        np.savez(lab.data / f"lab/S01_day{day}.npz", X=arrays["X"], y=arrays["y"] + 1)
    page.set_viewport_size({"width": 360, "height": 740})
    page.goto(f"{url}#token={TOKEN}")
    assert "space: auto" in page.get_by_label("Study", exact=True).get_attribute("placeholder")
    page.get_by_role("link", name="lab/").click()
    expect(page.locator("#listing")).to_contain_text("S01_day2.npz")
    press(page, "Draft a study of this folder")
    expect(page.locator("#doubts li").first).to_contain_text("sampling rate")

    page.get_by_label("Sampling rate").fill("100")
    page.keyboard.press("Enter")
    expect(page.locator("#preview svg")).to_have_count(3)
    expect(page.locator("#doubts")).not_to_contain_text("sampling rate")
    page.get_by_label("Class", exact=True).first.fill("left")
    page.get_by_label("Candidates").fill("7")
    page.keyboard.press("Enter")
    expect(page.locator("#preview tr")).to_have_text(
        ["SubjectUsed forleft2Files", "S1training1010S01_day1.npz", "S1holdout1010S01_day2.npz"]
    )
    size = len(page.get_by_label("Study", exact=True).input_value().encode())
    expect(page.locator("#estimate")).to_contain_text(f"about {size} s")
    assert page.evaluate("() => document.documentElement.scrollWidth") == 360

    page.get_by_label("Time limit").fill("2h")  # and straight on, before the text has it
    press(page, "Submit")
    expect(page.get_by_role("heading", level=1)).to_have_text("lab")
    sent = (lab.results / lab.started(1)["arguments"][0]).read_bytes()
    study = parse_document(sent, "sent").content
    assert study["search"] == {"space": "auto", "candidates": 7, "timeout": "2h"}
    assert (study["data"]["root"], study["data"]["sfreq"]) == ("lab", 100)
    assert b"# " in sent and b"`hpo " not in sent


def test_a_file_can_be_chosen_again_and_leaves_the_typed_name(url, page, tmp_path):
    page.goto(f"{url}#token={TOKEN}")
    page.get_by_label("Name").fill("mine")
    for study in (STUDY.replace("data:", "data:\n  root: nowhere"), STUDY):
        (tmp_path / "other.yaml").write_text(study)
        page.get_by_label("Upload").set_input_files(tmp_path / "other.yaml")
        expect(page.get_by_label("Study", exact=True)).to_have_value(study)
        expect(page.get_by_label("Upload")).to_have_value("")
        if "nowhere" in study:
            expect(page.get_by_role("alert")).to_contain_text("starts at the service's data root")
    expect(page.get_by_role("alert")).to_have_count(0)
    expect(page.get_by_label("Name")).to_have_value("mine")


def test_a_failed_run_is_edited_run_again_and_removed(lab, url, page):
    lab.order("study", "It went wrong.")
    page.goto(f"{url}#token={TOKEN}")
    page.get_by_label("Study", exact=True).fill(STUDY)
    press(page, "Submit")
    expect(page.locator("#run-message")).to_have_text("It went wrong.")
    expect(page.locator("#run-study")).to_have_text(STUDY)

    page.get_by_role("link", name="New study").click()
    page.get_by_label("Study", exact=True).fill("# not submitted")
    page.go_back()
    press(page, "Edit and run again")
    press(page, "Replace it")
    page.get_by_label("Candidates").fill("5")
    press(page, "Submit")
    expect(page.get_by_role("heading", level=1)).to_have_text("study-2")
    expect(page.locator("#run-study")).to_have_text(STUDY.replace("4", "5"))
    expect(page.get_by_role("button", name="Remove")).to_be_hidden()

    page.get_by_role("link", name="failed").click()
    for answer, remaining in (("Keep it", 2), ("Remove it", 1)):
        press(page, "Remove")
        press(page, answer)
        expect(page.locator("#runs a")).to_have_count(remaining)
    assert [folder.name for folder in lab.results.iterdir()] == ["study-2"]


def test_a_decoder_predicts_with_its_notes_and_is_calibrated(lab, url, page, tmp_path):
    files = [write_recording(lab.data / f"{n}_raw.fif", n).name for n in range(2)]
    data = {"root": str(lab.data), "subjects": {"S01": files}, "trial": [0, 2]}
    search = {"space": "band_power", "candidates": 1, "folds": 2, "fractions": [50, 100]}
    study = {"data": data, "search": search, "validation": {"baselines": []}}
    with mock.patch("hpo.report.build.write_report"):
        hpo.run(study, out=lab.results / "real", workers=0)
    lab.finished_run("other")
    write_recording(lab.data / "late_raw.fif", 2, [2, 5, 9], seconds=10)
    write_recording(lab.data / "uncued_raw.fif", 3, [], seconds=4)
    page.goto(f"{url}#token={TOKEN}")
    page.get_by_role("link", name="real").click()
    expect(page.locator("#run-study")).to_contain_text("root: .")

    for name, note in (("uncued_raw.fif", "a window slides"), ("late_raw.fif", "left out 1 trial")):
        page.get_by_label("Recording").fill(name)
        press(page, "Predict")
        expect(page.locator("#predictions .notes")).to_contain_text(note)
    with page.expect_download() as download:
        page.get_by_role("link", name="Save as CSV").click()
    rows = list(csv.DictReader(download.value.path().read_text().splitlines()))
    assert [(row["file"], row["true"]) for row in rows] == [("late_raw.fif", code) for code in "12"]
    page.locator("#winner").select_option("S01-50")
    expect(page.locator("#predictions table")).to_have_count(0)

    # Two files have one name. The first is a training file, and the second has its cues beside it.
    fitted = tmp_path / "day_raw.fif"
    shutil.copy(lab.data / files[0], fitted)
    uncued = write_recording(tmp_path / "later/day_raw.fif", 9, [], seconds=9)
    mne.write_events(cues := uncued.with_name("day-eve.fif"), np.array([[200, 0, 1], [500, 0, 2]]))
    page.get_by_label("Files to decide").set_input_files(fitted)
    page.get_by_label("More to decide").set_input_files([cues, uncued])
    press(page, "Predict")
    expect(page.locator("#predictions li").first).to_contain_text("was fitted to 10 of these 22")
    expect(page.locator("#predictions tr", has_text="2/day_raw.fif")).to_have_count(2)

    page.get_by_role("link", name="other").click()
    expect(page.get_by_role("heading", level=1)).to_have_text("other")
    expect(page.locator("#predictions table")).to_have_count(0)
    expect(page.get_by_label("Files to decide")).to_have_value("")
    page.get_by_role("link", name="real").click()
    expect(page.locator("#predictions tbody tr")).to_have_count(22)
    expect(page.locator("#winner")).to_have_value("S01-50")

    new = [write_recording(tmp_path / f"new{n}_raw.fif", 4 + n, [2, 5], 9) for n in range(2)]
    page.get_by_label("New trials").set_input_files(new)
    press(page, "Calibrate")
    with page.expect_download() as download:
        page.get_by_role("link", name="Download the decoder").click()
    download.value.save_as(saved := tmp_path / download.value.suggested_filename)
    expected = hpo.load_run(lab.results / "real").decoder_path("S01-50")
    expected = hpo.load_decoder(expected).calibrate(new).predict_recording(new[0])
    assert hpo.load_decoder(saved).predict_recording(new[0]).equals(expected)

    page.locator("#winner").select_option("S01-50-calibrated")
    page.get_by_label("Files to decide").set_input_files(new[0])
    press(page, "Predict")
    notes = page.locator("#predictions li")
    expect(notes.first).to_contain_text("was fitted to 2 of these 2 trials")
    expect(notes.last).to_contain_text("calibrated on 4 trials")


def test_the_holdout_leads_and_two_runs_are_compared(lab, url, page):
    made_up = {"candidates": 1, "failing": 0, "n_holdout": 80}
    simulate_run(lab.results / "weak", accuracy=0.5625, adapt=True, **made_up)
    simulate_run(lab.results / "strong", accuracy=0.9625, **made_up)
    page.goto(f"{url}#token={TOKEN}")
    page.get_by_role("link", name="weak").click()
    expect(page.locator("#answers strong").first).to_have_text("56.2%")
    figures = ["Held-out accuracy56.2%", "Adapted†61.3%", "Baseline70.0%", "Chance", "Cross-val"]
    expect(page.locator("#searches dl > div")).to_contain_text(figures)
    expect(page.locator("#searches")).to_contain_text(
        re.compile(r"13.\d points below the baseline")
    )
    expect(page.locator("#run-status")).to_contain_text("Simulated data")

    page.get_by_role("link", name="Compare").click()
    page.get_by_label("strong").check()
    press(page, "Compare")
    expect(page.get_by_role("alert")).to_contain_text("Choose two runs")
    page.get_by_label("weak").check()
    press(page, "Compare")
    cells = ["A100", "96.3%", "56.2%", "-40.0", re.compile("to"), "<0.001"]
    expect(page.locator("#comparison td")).to_have_text(cells)


def test_a_run_names_its_bad_channel(lab, url, page):
    shutil.copytree(Path(__file__).parents[1] / "fixtures/format-3/run", lab.results / "loose")
    page.goto(f"{url}#token={TOKEN}")
    page.get_by_role("link", name="loose").click()
    expect(page.locator("#run-warnings")).to_contain_text("Cz is noisy")


def test_a_run_shows_the_report_s_warnings_and_that_time_ran_out(lab, url, page):
    made_up = {"candidates": 2, "failing": 0, "accuracy": 0.6, "facts": {"holdout": "last part"}}
    simulate_run(lab.results / "late", search={"candidates": 9, "timeout": "2 hours"}, **made_up)
    page.goto(f"{url}#token={TOKEN}")
    page.get_by_role("link", name="2 of 9 candidates, cut short by its time limit").click()
    expect(page.locator("#run-warnings li")).to_contain_text(
        ["time limit of 2 h cut the search short", "the last part", "far apart"]
    )


def test_the_report_downloads_and_an_expired_link_leads_back(lab, url, page):
    report = (lab.finished_run("a") / "report.html").read_text()
    page.goto(f"{url}#token={TOKEN}")
    page.locator("#runs a").click()
    with page.expect_download() as download:
        page.get_by_role("link", name="Download report").click()
    assert download.value.path().read_text() == report
    assert page.goto(f"{url}api/runs/a/files/report.html?ticket=old").status == 401
    expect(page.get_by_role("heading")).to_have_text("This link has expired")
    page.get_by_role("link", name="Back").click()
    expect(page.get_by_role("link", name="Open report")).to_be_visible()


def test_a_refresh_keeps_the_focus_and_clears_a_lost_connection(lab, url, page):
    with lab.writing("live") as run:
        lab.finished_run("later")
        page.goto(f"{url}#token={TOKEN}")
        page.get_by_role("link", name="live").click()
        expect(page.get_by_role("heading", level=1)).to_be_focused()
        page.route("**/api/**", lambda route: route.abort())
        press(page, "Cancel")
        expect(page.get_by_role("alert")).to_contain_text("did not answer")

        page.get_by_role("link", name="live").focus()
        add_candidate(run, 0, "complete", 0.6)  # which also moves it up the list
        page.unroute("**/api/**")
        expect(page.locator("#runs a").first).to_contain_text("1 of 4")
        expect(page.locator("#runs a").first).to_be_focused()
        expect(page.get_by_role("alert")).to_have_count(0)
