//! The diagnosis, for people and for programs.

use std::path::Path;

use super::diagnosis::{Calibrated, Diagnosis};

pub fn json(diagnosis: &Diagnosis) -> String {
    serde_json::to_string_pretty(diagnosis).unwrap_or_default() + "\n"
}

/// Columns of text, each as wide as its widest cell.
fn table(title: &str, rows: Vec<Vec<String>>) -> String {
    let width = |column: usize| {
        rows.iter().filter_map(|row| row.get(column)).map(|cell| cell.chars().count().min(80)).max().unwrap_or(0)
    };
    let widths: Vec<usize> = (0..rows.first().map_or(0, Vec::len)).map(width).collect();
    let line = |row: &Vec<String>| {
        row.iter()
            .zip(&widths)
            .map(|(cell, width)| format!("  {cell:width$}"))
            .collect::<String>()
            .trim_end()
            .to_string()
            + "\n"
    };
    if rows.is_empty() { String::new() } else { format!("{title}\n{}\n", rows.iter().map(line).collect::<String>()) }
}

pub fn text(
    Diagnosis { topics, findings, base_frame, mounts, calibration, .. }: &Diagnosis,
    written: Option<&Path>,
) -> String {
    let topics = topics.iter().map(|(name, topic)| {
        let (rate, role) =
            (topic.rate_hz.map_or(String::new(), |rate| format!("{rate:.1} Hz")), topic.used_as.unwrap_or_default());
        let about =
            topic.frame.as_ref().map_or(String::new(), |frame| format!("in '{frame}': {}", topic.fields.join(" ")));
        vec![name.clone(), topic.type_name.clone(), topic.count.to_string(), rate, role.into(), about]
    });
    let mounts = mounts.iter().map(|(frame, mount)| {
        vec![frame.clone(), format!("xyz {:.3?}", mount.xyz), format!("rpy_deg {:.2?}", mount.rpy_deg)]
    });
    let calibration = calibration.iter().map(|Calibrated { name, of, value, sigma, unit, revealed }| {
        vec![
            name.replace('_', " "),
            of.clone(),
            if *revealed { format!("{value:+.2} ± {sigma:.2} {unit}") } else { "not revealed by this motion".into() },
        ]
    });
    let mut text = table("Topics", topics.collect());
    text +=
        &table(&format!("Mounts in '{}', with any fixes", base_frame.as_deref().unwrap_or_default()), mounts.collect());
    text += &table("Calibration: what the data would correct", calibration.collect());
    for finding in findings {
        text += &format!(
            "{}: {}\n  Fix: {}\n",
            if finding.is_fault() { "FAULT" } else { "Note" },
            finding.evidence,
            finding.fix
        );
    }
    let faults = findings.iter().filter(|finding| finding.is_fault());
    text += &match (faults.clone().count(), written) {
        (0, None) => "No fault was found.\n".into(),
        (0, Some(file)) => format!("No fault was found. Wrote {} for `fogline run --config`.\n", file.display()),
        (count, Some(file)) => {
            format!("Faults: {count}. Wrote {}; give it to `fogline run` as --config.\n", file.display())
        }
        (count, None) if faults.clone().any(|own| !own.settings.is_empty()) => {
            format!("Faults: {count}. --write-config FILE writes their settings.\n")
        }
        (count, None) => format!("Faults: {count}.\n"),
    };
    // Names from the recording must not steer the terminal.
    text.replace(|letter: char| letter.is_control() && letter != '\n', "\u{fffd}")
}
