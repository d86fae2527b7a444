//! `report.html` in a browser, with real mouse, touch and key events.

use fogline::Input;
use serde_json::{Value, json};

use crate::browser::Browser;
use crate::support::*;

const MAP: &str = "#map-canvas";

/// What a canvas shows of one of the style sheet's colours: how many pixels, their middle, and their width.
#[derive(Debug, PartialEq, serde::Deserialize)]
struct Ink {
    count: u32,
    x: f64,
    y: f64,
    width: f64,
}

fn ink(browser: &mut Browser, canvas: &str, colour: &str) -> Ink {
    let script = r#"(selector, name) => {
        const canvas = document.querySelector(selector), { width, height } = canvas;
        // Reading from the page's own canvas could change how the browser draws on it.
        const copy = new OffscreenCanvas(width, height).getContext("2d");
        copy.drawImage(canvas, 0, 0);
        const { data } = copy.getImageData(0, 0, width, height);
        const rgb = parseInt(getComputedStyle(canvas).getPropertyValue(`--${name}`).trim().slice(1), 16);
        let count = 0, x = 0, y = 0, left = width, right = 0;
        for (let at = 0; at < width * height; at++) {
            const isNear = part => Math.abs(data[4 * at + part] - (rgb >> 16 - 8 * part & 255)) < 12;
            if (data[4 * at + 3] < 80 || ![0, 1, 2].every(isNear)) continue;
            count++, x += at % width, y += Math.floor(at / width);
            left = Math.min(left, at % width), right = Math.max(right, at % width);
        }
        return { count, x: x / count || 0, y: y / count || 0, width: right - left };
    }"#;
    serde_json::from_value(browser.value(&format!("({script})({canvas:?}, {colour:?})"))).unwrap()
}

fn text_of(browser: &mut Browser, selector: &str) -> String {
    browser.value(&format!("document.querySelector({selector:?}).textContent")).as_str().unwrap().into()
}

#[track_caller]
fn assert_near(what: &str, value: f64, expected: f64, tolerance: f64) {
    assert!((value - expected).abs() <= tolerance, "{what} is {value}, not {expected}");
}

#[test]
fn a_drive_with_loops_can_be_explored() {
    let Some(browser) = &mut Browser::start() else { return };
    let drive = tempfile::tempdir().unwrap();
    let small_town = ["--set=block_size=40", "--set=length=260", "--set=radar.max_points=200"];
    fogline(&[&"simulate", &"demo", &"--out", &drive.path(), &small_town[0], &small_town[1], &small_town[2]]).ok();
    let (out, outcome) = run(drive.path(), &["--truth", drive.path().join("truth.tum").to_str().unwrap()]);
    outcome.ok();
    browser.open(&out.path().join("report.html"));

    the_map_pans_and_zooms(browser);
    each_layer_can_be_switched(browser);
    the_charts_share_a_cursor_and_a_span(browser, &text(&out, "velocity.csv"));
    it_follows_the_theme_and_fits_a_phone(browser);
    assert_eq!(browser.complaints(), Vec::<&Value>::new());
}

fn the_map_pans_and_zooms(browser: &mut Browser) {
    let path = |browser: &mut Browser| ink(browser, MAP, "trajectory");
    let (home, [x, y], bar) = (path(browser), browser.middle(MAP), text_of(browser, "#scale"));
    assert!(home.count > 300 && home.width > 100.0 && bar.ends_with(" m"), "{home:?}, {bar}");

    browser.drag([x, y], [x + 20.0, y - 12.0]);
    let panned = path(browser);
    assert_near("the pan to the right", panned.x - home.x, 20.0, 1.0);
    assert_near("the pan down", panned.y - home.y, -12.0, 1.0);
    browser.press("ArrowRight");
    browser.press("0");
    assert_eq!(path(browser), home);

    browser.wheel([x, y], 120.0);
    assert_near("the wheel's zoom", path(browser).width / home.width, 0.7, 0.05);
    browser.click("#reset");
    browser.pinch([x, y], 100.0, 50.0);
    assert_near("the pinch's zoom", path(browser).width / home.width, 0.5, 0.05);
    browser.click("#zoom-out");
    assert_near("the button's zoom", path(browser).width / home.width, 0.25, 0.05);
    assert_ne!(text_of(browser, "#scale"), bar);
    browser.click("#reset");
    assert_eq!(path(browser), home);
}

/// From the highest down, as each may hide the next.
fn each_layer_can_be_switched(browser: &mut Browser) {
    let layers = [
        ("loops", "kept"),
        ("trajectory, after loops", "trajectory"),
        ("odometry, before loops", "odometry"),
        ("truth", "truth"),
        ("map points", "points"),
    ];
    let toggle = |browser: &mut Browser, name: &str| browser.click(&format!("#layers [name='{name}']"));
    for (name, colour) in layers {
        let shown = ink(browser, MAP, colour).count;
        toggle(browser, name);
        let hidden = ink(browser, MAP, colour).count;
        assert!(shown > 20 && hidden < shown / 10, "{name}: {shown} pixels, then {hidden}");
    }
    assert_eq!(ink(browser, MAP, "occupancy").count, 0);
    toggle(browser, "occupancy grid");
    let walls = ink(browser, MAP, "occupancy");
    toggle(browser, "occupancy grid");
    layers.iter().for_each(|(name, _)| toggle(browser, name));
    let points = ink(browser, MAP, "points");
    assert!(walls.count > 500 && (walls.x - points.x).hypot(walls.y - points.y) < 25.0, "{walls:?}, {points:?}");
}

fn the_charts_share_a_cursor_and_a_span(browser: &mut Browser, velocity_csv: &str) {
    let chart = |title: &str| format!("#charts canvas[aria-label^='{title}']");
    for title in
        ["Position error", "Velocity (", "Angular", "Inliers", "Velocity unc", "Gyro", "Accel", "Height", "Time"]
    {
        let drawn: u32 = (0..4).map(|own| ink(browser, &chart(title), &format!("series-{own}")).count).sum();
        assert!(drawn > 300, "{title}: {drawn} pixels");
    }

    let [x, y] = browser.middle(&chart("Position error"));
    browser.hover([x, y]);
    let time_s: f64 = text_of(browser, "#time").split(' ').nth(1).unwrap().parse().unwrap();
    let row = |line: &str| line.split(',').map(|own| own.parse().unwrap()).collect();
    let rows: Vec<Vec<f64>> = velocity_csv.lines().skip(1).map(row).collect();
    let speed = rows.iter().find(|row| row[0] - rows[0][0] >= time_s).unwrap()[1];
    let readout = text_of(browser, ".chart:has([aria-label^='Velocity (']) output");
    assert_near("the speed at the cursor", readout.parse().unwrap(), speed, 0.35);

    // Pointing at the mark on the map gives a time at which the vehicle was there.
    let mark = browser.middle("#vehicle");
    browser.hover([x + 60.0, y]);
    assert!(mark[0] > 0.0 && browser.middle("#vehicle") != mark);
    browser.hover(mark);
    let again = browser.middle("#vehicle");
    at_most("the mark's move", (again[0] - mark[0]).hypot(again[1] - mark[1]), 3.0);

    let whole = ink(browser, &chart("Velocity ("), "series-0");
    assert_eq!(ink(browser, MAP, "stretch").count, 0);
    browser.drag([x, y], [x + 60.0, y]);
    assert!(ink(browser, &chart("Velocity ("), "series-0") != whole && ink(browser, MAP, "stretch").count > 100);
    browser.click("#whole-drive");
    assert_eq!(ink(browser, &chart("Velocity ("), "series-0"), whole);
}

fn it_follows_the_theme_and_fits_a_phone(browser: &mut Browser) {
    for theme in ["dark", "light"] {
        browser.call(
            "Emulation.setEmulatedMedia",
            json!({"features": [{"name": "prefers-color-scheme", "value": theme}]}),
        );
        let page = browser.value("getComputedStyle(document.body).backgroundColor");
        assert_eq!(page.as_str().unwrap().starts_with("rgb(11,"), theme == "dark", "{page}");
        assert!(ink(browser, MAP, "trajectory").count > 300, "{theme}");
    }
    browser.resize(360, 740);
    assert_eq!(browser.value("document.documentElement.scrollWidth - document.documentElement.clientWidth"), 0);
    assert!(ink(browser, MAP, "trajectory").count > 100);
}

#[test]
fn one_scan_with_names_that_are_markup_gives_a_working_page_that_shows_them() {
    let Some(browser) = &mut Browser::start() else { return };
    let name = r#"</script></title><b id="planted">&amp;'<!--"#;
    let mut events: Vec<_> = simulate("town", "length=20", 5).events().collect();
    let first_scan = events.iter().position(|event| matches!(event.input, Input::Radar(_))).unwrap();
    events.truncate(first_scan + 1);
    events[first_scan].topic = format!("/{name}");
    let folder = tempfile::tempdir().unwrap();
    let bag = folder.path().join(name);
    std::fs::create_dir_all(bag.parent().unwrap()).unwrap();
    std::fs::rename(write_bag(events).path(), &bag).unwrap();
    // A second file that is no bag puts the folder's name in a warning.
    std::fs::write(bag.join("bag_1.mcap"), "cut off").unwrap();
    std::fs::remove_file(bag.join("metadata.yaml")).unwrap();
    let (out, outcome) = run(&bag, &[]);
    outcome.ok();

    browser.open(&out.path().join("report.html"));
    for selector in ["title", "h1", "#summary", "#warnings"] {
        assert!(text_of(browser, selector).contains(name), "{selector}");
    }
    assert_eq!(browser.value("document.querySelectorAll('#planted').length"), 0);
    assert!(ink(browser, MAP, "ink").count > 30, "the start is not marked");
    let at = browser.middle("#charts canvas");
    browser.drag(at, [at[0] + 50.0, at[1]]);
    assert!(text_of(browser, "#time").starts_with("at "));
    assert_eq!(browser.complaints(), Vec::<&Value>::new());
}
