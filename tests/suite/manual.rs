//! The commands in the manual work, and print what it says.

use crate::shell::Dir;

/// Runs a page's `sh` blocks in one folder. A `text` block straight after one is what it must print.
fn follow(page: &str) {
    let dir = Dir::new();
    let text = std::fs::read_to_string(format!("{}/docs/{page}", env!("CARGO_MANIFEST_DIR"))).unwrap();
    let mut compared = 0;
    for block in text.split("```sh\n").skip(1) {
        let (script, after) = block.split_once("```\n").unwrap();
        let printed = dir.run(script);
        if let Some(expected) = after.strip_prefix("```text\n") {
            assert_eq!(printed, expected.split_once("```").unwrap().0, "{page}:\n{script}");
            compared += 1;
        }
    }
    assert!(compared > 0, "{page} shows no output");
}

#[test]
fn the_walkthroughs_and_the_examples_print_what_they_show() {
    [
        "walkthroughs.md",
        "building.md",
        "graph.md",
        "profiles.md",
        "skims.md",
        "trees.md",
        "query.md",
        "samples.md",
        "locate.md",
        "pcr.md",
        "screen.md",
        "qv.md",
        "entropy.md",
        "exchange.md",
        "estimate.md",
        "report.md",
    ]
    .into_iter()
    .for_each(follow);
}

#[test]
fn every_link_in_the_manual_leads_to_a_file() {
    let root = std::path::Path::new(env!("CARGO_MANIFEST_DIR"));
    let pages = std::fs::read_dir(root.join("docs")).unwrap().map(|entry| entry.unwrap().path());
    let mut links = 0;
    for page in pages.filter(|path| path.extension().unwrap() == "md").chain([root.join("README.md")]) {
        for link in std::fs::read_to_string(&page).unwrap().split("](").skip(1).filter(|link| !link.starts_with("http"))
        {
            let target = page.parent().unwrap().join(link.split([')', '#']).next().unwrap());
            assert!(target.exists(), "{}: {}", page.display(), target.display());
            links += 1;
        }
    }
    assert!(links > 20);
}
