//! Every link within the manual leads somewhere.

use std::path::{Path, PathBuf};

use crate::support::{files_in, repository};

/// A page's lines outside its fenced code.
fn prose(page: &Path) -> Vec<String> {
    let mut is_code = false;
    let is_prose = |line: &&str| {
        is_code ^= line.trim_start().starts_with("```");
        !is_code
    };
    std::fs::read_to_string(page).unwrap().lines().filter(is_prose).map(String::from).collect()
}

/// The targets of a line's links and pictures, in Markdown or HTML, outside code spans.
fn targets(line: &str) -> Vec<String> {
    let plain: String = line.split('`').step_by(2).collect();
    let after = |start| plain.split(start).skip(1).filter_map(|rest| rest.split([')', '"', ' ']).next());
    ["](", "src=\"", "href=\""].into_iter().flat_map(after).map(String::from).collect()
}

/// As GitHub makes them of headings.
fn anchors(page: &Path) -> Vec<String> {
    let anchor = |line: &String| {
        let heading = line.strip_prefix('#')?.trim_start_matches('#').strip_prefix(' ')?.trim().to_lowercase();
        Some(heading.replace(|letter: char| !letter.is_alphanumeric() && !"-_ ".contains(letter), "").replace(' ', "-"))
    };
    prose(page).iter().filter_map(anchor).collect()
}

fn resolves(page: &Path, target: &str) -> bool {
    let (file, anchor) = target.split_once('#').unwrap_or((target, ""));
    let file = if file.is_empty() { page.to_path_buf() } else { page.with_file_name(file) };
    file.exists() && (anchor.is_empty() || anchors(&file).iter().any(|own| own == anchor))
}

#[test]
fn every_relative_link_and_anchor_resolves() {
    let mut pages: Vec<PathBuf> = ["docs", "bags"].iter().flat_map(|folder| files_in(folder, ".md")).collect();
    pages.push(repository().join("README.md"));
    let links = pages
        .iter()
        .flat_map(|page| prose(page).into_iter().flat_map(|line| targets(&line)).map(move |own| (page, own)));
    let (good, broken): (Vec<_>, Vec<_>) =
        links.filter(|(_, target)| !target.contains(':')).partition(|(page, target)| resolves(page, target));
    assert!(broken.is_empty(), "{broken:#?}");
    assert!(good.len() > 50);
}
