//! From text to checked `key=value` words.

use std::collections::BTreeMap;

use super::table::{KEYS, Key, Kind, Level};
use crate::error::{Result, refuse};

/// How deep block solvers may nest.
const MOST_PARTS: usize = 7;

/// The levels whose keys may follow `prefix`; none if it names no solver.
fn levels(prefix: &str) -> &'static [Level] {
    match prefix.split('.').collect::<Vec<_>>()[..] {
        [""] => &[Level::Top],
        ["precond"] => &[Level::Precond, Level::Block],
        ["precond", "a" | "s", ref rest @ ..] if rest.iter().all(|&part| part == "precond") => {
            &[Level::Nested, Level::Block]
        }
        _ => &[],
    }
}

pub fn lookup(key: &str) -> Option<&'static Key> {
    let (prefix, name) = key.rsplit_once('.').unwrap_or(("", key));
    KEYS.iter().find(|known| known.name == name && levels(prefix).contains(&known.level) && !key.starts_with('.'))
}

/// A number as C or Fortran writes it.
pub fn real(text: &str) -> Option<f64> {
    text.replace('d', "e").parse().ok().filter(|value: &f64| value.is_finite())
}

pub fn count(text: &str) -> Option<usize> {
    real(text).filter(|value| *value >= 0.0 && value.fract() == 0.0).map(|value| value as usize)
}

pub fn bytes(text: &str) -> Option<usize> {
    let text = text.strip_suffix("ib").or(text.strip_suffix('b')).unwrap_or(text);
    let unit = (1..).zip(['k', 'm', 'g', 't']).find_map(|(power, unit)| Some((text.strip_suffix(unit)?, power)));
    let (number, power) = unit.unwrap_or((text, 0));
    real(number).map(|value| value * 1024f64.powi(power)).filter(|&value| value >= 1.0).map(|value| value as usize)
}

/// The start of a user's text, fit for a message.
fn excerpt(text: &str) -> String {
    format!("\"{}\"", text.chars().take(60).collect::<String>().escape_debug())
}

fn nearest<'a>(text: &str, candidates: impl Iterator<Item = &'a str>) -> &'a str {
    let text: String = text.chars().take(60).collect();
    // A key that lacks only its prefix is the likeliest meaning of all.
    let distance = |candidate: &&str| match candidate.strip_suffix(text.as_str()) {
        Some(prefix) if prefix.ends_with('.') => 0,
        _ => strsim::osa_distance(&text, candidate),
    };
    candidates.min_by_key(distance).unwrap_or_default()
}

fn nearest_key(text: &str) -> String {
    let prefixes = ["", "precond", "precond.a", "precond.s", "precond.a.precond", "precond.s.precond"];
    let under = |prefix| {
        KEYS.iter().filter(move |key| levels(prefix).contains(&key.level)).map(move |key| join(prefix, key.name))
    };
    let all: Vec<String> = prefixes.into_iter().flat_map(under).collect();
    nearest(text, all.iter().map(String::as_str)).to_owned()
}

pub fn join(prefix: &str, name: &str) -> String {
    if prefix.is_empty() { name.to_owned() } else { format!("{prefix}.{name}") }
}

fn check(key: &str, value: &str, source: &str) -> Result<(String, String)> {
    let key = key.to_ascii_lowercase();
    let Some(known) = lookup(&key) else {
        refuse!(BadOption, "unknown option {}{source}; the nearest key is {}", excerpt(&key), nearest_key(&key));
    };
    if key.split('.').count() > MOST_PARTS {
        refuse!(BadOption, "option {}{source} nests solvers too deeply", excerpt(&key));
    }
    let value = if matches!(known.kind, Kind::Path) { value.to_owned() } else { value.to_ascii_lowercase() };
    let valid = match known.kind {
        _ if value == "auto" && known.default == "auto" => true,
        Kind::Word(lists) => lists.iter().any(|list| list.contains(&value.as_str())),
        Kind::Real(least, most) => real(&value).is_some_and(|number| (least..=most).contains(&number)),
        Kind::Count(least, most) => count(&value).is_some_and(|number| (least..=most).contains(&number)),
        Kind::Bytes => bytes(&value).is_some(),
        Kind::Path => !value.is_empty(),
    };
    if !valid {
        let hint = match known.kind {
            Kind::Word(lists) => format!("; the nearest is {}", nearest(&value, lists.concat().into_iter())),
            _ => String::new(),
        };
        refuse!(BadOption, "option {key} = {}{source}, expected {}{hint}", excerpt(&value), known.kind.describe(""));
    }
    Ok((key, value))
}

/// Reads `key=value` words. `source` says in messages where they came from.
pub fn parse(text: &str, source: &str) -> Result<BTreeMap<String, String>> {
    let separator = |c: char| c.is_whitespace() || c == ',';
    let (mut rest, mut settings) = (text.trim_start_matches(separator), BTreeMap::new());
    while !rest.is_empty() {
        let (key, after) = rest.split_at(rest.find(|c| separator(c) || c == '=').unwrap_or(rest.len()));
        let Some(after) = after.trim_start().strip_prefix('=').map(str::trim_start) else {
            refuse!(BadOption, "option {}{source} has no value, expected key=value", excerpt(key));
        };
        let (value, after) = match after.chars().next().filter(|c| matches!(c, '"' | '\'')) {
            None => after.split_at(after.find(separator).unwrap_or(after.len())),
            Some(quote) => match after[1..].split_once(quote) {
                Some(parts) => parts,
                None => refuse!(BadOption, "the value of option {}{source} lacks its closing quote", excerpt(key)),
            },
        };
        let (key, value) = check(key, value, source)?;
        settings.insert(key, value);
        rest = after.trim_start_matches(separator);
    }
    Ok(settings)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> String {
        match parse(text, "") {
            Ok(settings) => settings.iter().map(|(key, value)| format!("{key}={value};")).collect(),
            Err(error) => error.to_string(),
        }
    }

    #[test]
    fn words_come_in_any_case_and_the_last_wins() {
        assert_eq!(read(" ,\t\n"), "");
        assert_eq!(read("RTOL = 1D-3,Method=CG\nrtol=.5"), "method=cg;rtol=.5;");
        assert_eq!(read("dump='A b,c' precond.s.precond.drop=auto"), "dump=A b,c;precond.s.precond.drop=auto;");
    }

    #[test]
    fn numbers_and_sizes() {
        assert_eq!(["1d-2", "nan", "inf", "1e999"].map(real), [Some(0.01), None, None, None]);
        assert_eq!(["1e3", "1.5", "-1"].map(count), [Some(1000), None, None]);
        assert_eq!(
            ["1.5k", "2mib", "1gb", "0", "k"].map(bytes),
            [Some(1536), Some(2 << 20), Some(1 << 30), None, None]
        );
    }

    #[test]
    fn a_refusal_names_the_fault() {
        let deep = format!("precond.a{}=cg", ".precond".repeat(6));
        let cases = [
            ("rtoll=1", "the nearest key is rtol"),
            ("schur=lsc", "the nearest key is precond.schur"),
            (".rtol=1", "unknown option"),
            ("method=gmers", "the nearest is gmres"),
            ("rtol=2", "from 0 to 1"),
            ("rtol=auto", "from 0 to 1"),
            ("threads=0", "from 1 to 1024"),
            ("rtol", "has no value"),
            ("dump=\"é", "closing quote"),
            (&deep, "too deeply"),
        ];
        cases.into_iter().for_each(|(text, cause)| assert!(read(text).contains(cause), "{text}: {}", read(text)));
    }

    #[test]
    fn every_default_is_a_valid_value() {
        for key in KEYS.iter().filter(|key| !key.default.is_empty()) {
            let prefix = ["", "precond", "precond.a"].into_iter().find(|prefix| levels(prefix).contains(&key.level));
            check(&join(prefix.unwrap(), key.name), key.default, "").unwrap();
        }
    }
}
