//! Options as text, and a record of which were read and what was chosen for the rest.

mod parse;
mod table;

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Display;
use std::hash::{DefaultHasher, Hash, Hasher};

use crate::error::Result;
pub use table::{BLOCK_SOLVERS, options_reference};

#[derive(Clone, Default)]
pub struct Options {
    given: BTreeMap<String, String>,
    /// What `auto` decided, which fills in for keys that were not given.
    chosen: RefCell<BTreeMap<String, String>>,
    read: RefCell<BTreeSet<String>>,
    notes: RefCell<BTreeMap<String, Vec<String>>>,
}

impl Options {
    /// Reads `text` and then the environment's `SADDLE_OPTIONS`.
    pub fn parse(text: &str) -> Result<Self> {
        let environment = std::env::var_os("SADDLE_OPTIONS").unwrap_or_default();
        let settings = [parse::parse(text, "")?, parse::parse(&environment.to_string_lossy(), " in SADDLE_OPTIONS")?];
        let given = settings.into_iter().flatten().map(|setting| (setting.key, setting.value)).collect();
        Ok(Self { given, ..Self::default() })
    }

    /// The caller's options with a fresh record, and `text` in place of the defaults.
    pub fn with_choices(&self, text: &str) -> Result<Self> {
        let chosen = parse::parse(text, "")?.into_iter().map(|setting| (setting.key, setting.value)).collect();
        Ok(Self { given: self.given.clone(), chosen: RefCell::new(chosen), ..Self::default() })
    }

    /// A number that stands for the given options, apart from those that each rank may choose for itself.
    pub fn fingerprint(&self) -> u32 {
        let mut hasher = DefaultHasher::new();
        let shared = self.given.iter().filter(|(key, _)| !["threads", "verbose", "max_memory"].contains(&key.as_str()));
        shared.for_each(|setting| setting.hash(&mut hasher));
        hasher.finish() as u32
    }

    pub fn top(&self) -> Scope<'_> {
        Scope { options: self, prefix: String::new() }
    }

    fn given(&self, key: &str) -> Option<&String> {
        self.given.get(key).filter(|value| *value != "auto" || key == "dump")
    }

    /// An option string for what was read, whether given or chosen.
    pub fn in_effect(&self) -> String {
        let chosen = self.chosen.borrow();
        let setting = |key: &String| Some(format!("{key}={}", self.given(key).or(chosen.get(key))?));
        self.read.borrow().iter().filter(|key| *key != "dump").filter_map(setting).collect::<Vec<_>>().join(" ")
    }

    /// The keys that were given and never read.
    pub fn unused(&self) -> Vec<String> {
        self.given.keys().filter(|key| !self.read.borrow().contains(*key)).cloned().collect()
    }

    /// What the parts said of themselves, each under its key.
    pub fn notes(&self) -> Vec<(String, String)> {
        let notes = self.notes.borrow();
        notes.iter().flat_map(|(key, lines)| lines.iter().map(|line| (key.clone(), line.clone()))).collect()
    }
}

/// The options of one part of the solver: those that begin with its prefix.
#[derive(Clone)]
pub struct Scope<'a> {
    options: &'a Options,
    prefix: String,
}

impl Scope<'_> {
    /// The options of the part that the key `name` selects.
    pub fn child(&self, name: &str) -> Self {
        Self { options: self.options, prefix: self.key(name) }
    }

    /// The whole key of `name`; of this part itself if `name` is empty.
    pub fn key(&self, name: &str) -> String {
        if name.is_empty() { self.prefix.clone() } else { parse::join(&self.prefix, name) }
    }

    /// Whether the caller set `name` to anything but `auto`.
    pub fn is_given(&self, name: &str) -> bool {
        self.options.given(&self.key(name)).is_some()
    }

    /// The value of `name`: the caller's, else the chosen one, else the default.
    pub fn word(&self, name: &str) -> String {
        let key = self.key(name);
        let value = self.options.given(&key).or(self.options.chosen.borrow().get(&key)).cloned();
        let value = value.unwrap_or_else(|| parse::lookup(&key).expect("a key of the table").default.to_owned());
        self.options.read.borrow_mut().insert(key);
        value
    }

    /// The value of `name`; if that is `auto`, what `choose` says, which the report then shows.
    pub fn word_or<T: Display>(&self, name: &str, choose: impl FnOnce() -> T) -> String {
        let word = self.word(name);
        if word != "auto" {
            return word;
        }
        let word = choose().to_string();
        self.options.chosen.borrow_mut().insert(self.key(name), word.clone());
        word
    }

    /// `None` stands for `auto`.
    pub fn real(&self, name: &str) -> Option<f64> {
        parse::real(&self.word(name))
    }

    pub fn count(&self, name: &str) -> Option<usize> {
        parse::count(&self.word(name))
    }

    pub fn bytes(&self, name: &str) -> Option<usize> {
        parse::bytes(&self.word(name))
    }

    pub fn real_or(&self, name: &str, choose: impl FnOnce() -> f64) -> f64 {
        parse::real(&self.word_or(name, || format!("{:e}", choose()))).unwrap_or(1.0)
    }

    pub fn count_or(&self, name: &str, choose: impl FnOnce() -> usize) -> usize {
        parse::count(&self.word_or(name, choose)).unwrap_or(1)
    }

    /// Adds a line about this part to the report.
    pub fn note(&self, text: impl Into<String>) {
        self.options.notes.borrow_mut().entry(self.prefix.clone()).or_default().push(text.into());
    }
}
