//! The caller's options: from text to typed values, and from what ran back to text.

mod parse;
mod recipe;
mod settings;
mod table;
mod text;

use std::collections::BTreeMap;
use std::hash::{DefaultHasher, Hash, Hasher};

pub use self::recipe::{
    BasicSolver, BlockRecipe, BlockSolver, ConstraintG, Family, NestedRecipe, Parameter, PrecondRecipe, Recipe, Schur,
    Shape, Tuning,
};
pub use self::settings::{Guess, Recurrence, Refresh, Reuse, Scale, Settings, Side, Stop};
pub use self::table::options_reference;
use self::text::WordReader;
use crate::error::Result;

/// All that the caller has asked for.
#[derive(Clone, Debug)]
pub struct Options {
    pub settings: Settings,
    /// The choices that the caller has made. `auto` makes the rest.
    pub recipe: Recipe,
    /// Whether `precond` is given, if only as `auto`.
    pub names_precond: bool,
    /// The caller's own words, which the report repeats.
    words: BTreeMap<String, String>,
}

impl Options {
    /// Reads `text` and then the environment's `SADDLE_OPTIONS`.
    pub fn parse(text: &str) -> Result<Self> {
        let environment = std::env::var_os("SADDLE_OPTIONS").unwrap_or_default();
        let mut words = parse::parse(text, "")?;
        words.extend(parse::parse(&environment.to_string_lossy(), " in SADDLE_OPTIONS")?);
        let names_precond = words.contains_key("precond");
        words.retain(|key, value| value != "auto" || key == "dump");
        let reader = WordReader(&words);
        Ok(Self { settings: reader.settings(), recipe: reader.recipe(), names_precond, words })
    }

    /// A number that stands for the given options, apart from those that each rank may choose for itself.
    pub fn fingerprint(&self) -> u32 {
        let mut hasher = DefaultHasher::new();
        for (key, value) in &self.words {
            if !["threads", "verbose", "max_memory"].contains(&key.as_str()) {
                (key, value).hash(&mut hasher);
            }
        }
        hasher.finish() as u32
    }

    /// The options that repeat a run of the `settled` recipe, and the caller's keys that had no effect on it.
    pub fn in_effect(&self, settled: &Recipe) -> (String, Vec<String>) {
        let mut used = text::words_of(settled);
        let mut unused = Vec::new();
        for (key, value) in &self.words {
            if used.contains_key(key) || text::is_setting(key) {
                used.insert(key.clone(), value.clone());
            } else {
                unused.push(key.clone());
            }
        }
        used.remove("dump");
        (text::line(&used), unused)
    }
}
