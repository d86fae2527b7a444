//! Headless Chromium with one tab, driven by its DevTools protocol over a pair of pipes.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, Receiver};
use std::time::Duration;

use serde_json::{Value, json};
use tempfile::TempDir;

const FLAGS: &str = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking \
                     --disable-component-update --disable-sync --remote-debugging-pipe";
/// Only so that a browser that hangs fails the test.
const PATIENCE: Duration = Duration::from_secs(180);

pub struct Browser {
    process: Child,
    messages: Receiver<Value>,
    calls: u64,
    tab: Option<Value>,
    events: Vec<Value>,
    folder: TempDir,
}

impl Browser {
    /// Without one, says that the test is skipped.
    pub fn start() -> Option<Self> {
        // Ubuntu's stand-in for a snap that is not installed fails here.
        let runs = |name: &&str| Command::new(name).arg("--version").output().is_ok_and(|own| own.status.success());
        let Some(name) = ["chromium", "chromium-browser", "google-chrome"].into_iter().find(runs) else {
            // Straight to the stream, which the test harness does not capture.
            std::io::stderr().write_all(b"SKIPPED: a test of the report needs chromium or google-chrome\n").unwrap();
            return None;
        };
        // A snap cannot see the system's folder for temporary files.
        let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
        let is_root = folder.path().metadata().unwrap().uid() == 0;
        let mut process = Command::new("sh")
            .args(["-c", r#"exec "$0" "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1"#, name])
            .args(FLAGS.split_whitespace().chain(is_root.then_some("--no-sandbox")))
            .args([format!("--user-data-dir={}/profile", folder.path().display()), "about:blank".into()])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let (output, (sender, messages)) = (BufReader::new(process.stdout.take().unwrap()), mpsc::channel());
        std::thread::spawn(move || {
            output.split(0).map_while(Result::ok).try_for_each(|own| sender.send(serde_json::from_slice(&own).unwrap()))
        });

        let mut browser = Self { process, messages, calls: 0, tab: None, events: Vec::new(), folder };
        let target = browser.call("Target.createTarget", json!({"url": "about:blank"}))["targetId"].take();
        let mut attached = browser.call("Target.attachToTarget", json!({"targetId": target, "flatten": true}));
        browser.tab = Some(attached["sessionId"].take());
        for domain in ["Page", "Runtime", "Log", "Network"] {
            browser.call(&format!("{domain}.enable"), json!({}));
        }
        browser.resize(1300, 1000);
        Some(browser)
    }

    fn send(&mut self, method: &str, params: Value, tab: Option<Value>) -> std::io::Result<()> {
        self.calls += 1;
        let mut message = json!({"id": self.calls, "method": method, "params": params});
        tab.into_iter().for_each(|tab| message["sessionId"] = tab);
        self.process.stdin.as_mut().unwrap().write_all(format!("{message}\0").as_bytes())
    }

    fn receive(&self) -> Value {
        self.messages.recv_timeout(PATIENCE).expect("the browser has ended or does not answer")
    }

    pub fn call(&mut self, method: &str, params: Value) -> Value {
        self.send(method, params, self.tab.clone()).unwrap();
        loop {
            let mut message = self.receive();
            if message["id"] == self.calls {
                assert!(message["error"].is_null(), "{method}: {message}");
                return message["result"].take();
            }
            self.events.push(message);
        }
    }

    /// Opens a copy of the file, with nothing beside it.
    pub fn open(&mut self, file: &Path) {
        let copy = self.folder.path().join(format!("{}.html", self.calls));
        std::fs::copy(file, &copy).unwrap();
        let escaped = |byte: &u8| if *byte == b'/' { "/".into() } else { format!("%{byte:02X}") };
        let path: String = copy.as_os_str().as_bytes().iter().map(escaped).collect();
        let since = self.events.len();
        self.call("Page.navigate", json!({"url": format!("file://{path}")}));
        while !self.events[since..].iter().any(|event| event["method"] == "Page.loadEventFired") {
            let event = self.receive();
            self.events.push(event);
        }
    }

    pub fn resize(&mut self, width: u32, height: u32) {
        let metrics = json!({"width": width, "height": height, "deviceScaleFactor": 1, "mobile": false});
        self.call("Emulation.setDeviceMetricsOverride", metrics);
    }

    /// The value of a JavaScript expression, once the page has drawn what was due.
    #[track_caller]
    pub fn value(&mut self, expression: &str) -> Value {
        let frame = "new Promise(requestAnimationFrame)";
        let expression = format!("{frame}.then(() => {frame}).then(() => {expression})");
        let mut answer = self
            .call("Runtime.evaluate", json!({"expression": expression, "awaitPromise": true, "returnByValue": true}));
        assert!(answer["exceptionDetails"].is_null(), "{expression}: {answer}");
        answer["result"]["value"].take()
    }

    /// The middle of an element, in the window's pixels.
    pub fn middle(&mut self, selector: &str) -> [f64; 2] {
        let own = self.value(&format!("document.querySelector({selector:?}).getBoundingClientRect().toJSON()"));
        [["left", "right"], ["top", "bottom"]]
            .map(|sides| sides.map(|side| own[side].as_f64().unwrap() / 2.0).iter().sum())
    }

    pub fn hover(&mut self, [x, y]: [f64; 2]) {
        self.call("Input.dispatchMouseEvent", json!({"type": "mouseMoved", "x": x, "y": y}));
    }

    pub fn drag(&mut self, from: [f64; 2], to: [f64; 2]) {
        for (kind, [x, y], buttons) in [("mousePressed", from, 1), ("mouseMoved", to, 1), ("mouseReleased", to, 0)] {
            let event = json!({"type": kind, "x": x, "y": y, "button": "left", "buttons": buttons, "clickCount": 1});
            self.call("Input.dispatchMouseEvent", event);
        }
    }

    pub fn click(&mut self, selector: &str) {
        let at = self.middle(selector);
        self.drag(at, at);
    }

    pub fn wheel(&mut self, [x, y]: [f64; 2], down: f64) {
        self.call(
            "Input.dispatchMouseEvent",
            json!({"type": "mouseWheel", "x": x, "y": y, "deltaX": 0, "deltaY": down}),
        );
    }

    /// Two fingers, at first `from` pixels to each side of a place, and then `to`.
    pub fn pinch(&mut self, [x, y]: [f64; 2], from: f64, to: f64) {
        let fingers = |apart: f64| json!([{"id": 1, "x": x - apart, "y": y}, {"id": 2, "x": x + apart, "y": y}]);
        for (kind, fingers) in [("touchStart", fingers(from)), ("touchMove", fingers(to)), ("touchEnd", json!([]))] {
            self.call("Input.dispatchTouchEvent", json!({"type": kind, "touchPoints": fingers}));
        }
    }

    pub fn press(&mut self, key: &str) {
        for kind in ["keyDown", "keyUp"] {
            self.call("Input.dispatchKeyEvent", json!({"type": kind, "key": key}));
        }
    }

    /// Script errors, the browser's own errors about a page, and requests for anything but the page and its data URLs.
    pub fn complaints(&self) -> Vec<&Value> {
        let is_complaint = |event: &&Value| {
            let params = &event["params"];
            match event["method"].as_str() {
                Some("Runtime.exceptionThrown") => true,
                Some("Log.entryAdded") => params["entry"]["level"] == "error",
                Some("Network.requestWillBeSent") => {
                    let scheme = if params["type"] == "Document" { "file:" } else { "data:" };
                    !params["request"]["url"].as_str().unwrap().starts_with(scheme)
                }
                _ => false,
            }
        };
        self.events.iter().filter(is_complaint).collect()
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        // Asked to, it ends its helper processes too, and the pipe closes.
        _ = self.send("Browser.close", json!({}), None);
        while self.messages.recv_timeout(Duration::from_secs(10)).is_ok() {}
        _ = self.process.kill();
        _ = self.process.wait();
    }
}
