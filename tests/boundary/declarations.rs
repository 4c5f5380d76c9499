//! The committed header and Fortran module follow the library.

const HEADER: &str = include_str!("../../include/saddle.h");
const MODULE: &str = include_str!("../../include/saddle.f90");
const MANUAL: &str = include_str!("../../docs/c-api.md");

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| !c.is_ascii_alphanumeric() && c != '_')
}

/// The names that an argument list follows.
fn functions() -> Vec<&'static str> {
    let names = HEADER.split('(').filter_map(|before| words(before).last());
    let names: Vec<_> = names.filter(|name| name.starts_with("saddle_")).collect();
    assert!(names.contains(&"saddle_solver_solve"));
    names
}

#[test]
fn the_header_is_the_generated_one() {
    assert!(
        HEADER == include_str!(concat!(env!("OUT_DIR"), "/saddle.h")),
        "include/saddle.h has drifted: run make header"
    );
}

#[test]
fn the_fortran_module_has_all_that_the_header_has() {
    let public = MODULE.split_once("public ::").unwrap().1.split_once("\n\n").unwrap().0;
    for name in functions() {
        assert!(MODULE.contains(&format!("name=\"{name}\"")), "saddle.f90 does not bind {name}");
        assert!(words(public).any(|word| word == name.trim_end_matches("64")), "saddle.f90 does not publish {name}");
    }
    for (name, value) in HEADER.lines().filter_map(|line| line.strip_prefix("#define ")?.split_once(' ')) {
        assert!(MODULE.contains(&format!("public :: {name} = {value}\n")), "saddle.f90 lacks {name} = {value}");
    }
}

#[test]
fn the_manual_names_every_call() {
    for name in functions() {
        assert!(words(MANUAL).any(|word| word == name.trim_end_matches("64")), "docs/c-api.md lacks {name}");
    }
}
