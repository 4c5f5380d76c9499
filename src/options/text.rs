//! Between checked `key=value` words and typed values. No other file knows the keys, but for the table and messages.

use std::collections::BTreeMap;
use std::fmt::{self, Display};

use super::parse;
use super::recipe::{BasicSolver, BlockRecipe, BlockSolver, NestedRecipe, Parameter, PrecondRecipe, Recipe, Tuning};
use super::settings::Settings;
use crate::krylov::Method;
use crate::named::Named;

/// The value of each key, as text.
type Words = BTreeMap<String, String>;

/// The type of an option's value.
trait Value: Sized {
    fn read(word: &str) -> Option<Self>;
    fn word(self) -> String;
}

impl<T: Named> Value for T {
    fn read(word: &str) -> Option<Self> {
        Self::from_name(word)
    }

    fn word(self) -> String {
        self.name().to_owned()
    }
}

impl Value for f64 {
    fn read(word: &str) -> Option<Self> {
        parse::real(word)
    }

    fn word(self) -> String {
        format!("{self:e}")
    }
}

impl Value for usize {
    fn read(word: &str) -> Option<Self> {
        parse::count(word)
    }

    fn word(self) -> String {
        self.to_string()
    }
}

impl Value for BlockSolver {
    fn read(word: &str) -> Option<Self> {
        BasicSolver::from_name(word).map(Self::Basic).or(Method::from_name(word).map(Self::Krylov))
    }

    fn word(self) -> String {
        match self {
            Self::Basic(solver) => solver.word(),
            Self::Krylov(method) => method.word(),
        }
    }
}

/// Reads typed values from words that [`parse::parse`] has checked.
pub struct WordReader<'a>(pub &'a Words);

impl WordReader<'_> {
    fn get<T: Value>(&self, prefix: &str, name: &str) -> Option<T> {
        T::read(self.0.get(&parse::join(prefix, name))?)
    }

    fn get_or_default<T: Value>(&self, name: &str) -> T {
        let default = || T::read(parse::lookup(name)?.default);
        self.get("", name).or_else(default).expect("the table has a default for every setting")
    }

    pub fn settings(&self) -> Settings {
        Settings {
            rtol: self.get_or_default("rtol"),
            atol: self.get_or_default("atol"),
            max_iter: self.get_or_default("max_iter"),
            side: self.get_or_default("side"),
            stop: self.get_or_default("stop"),
            scale: self.get_or_default("scale"),
            guess: self.get_or_default("guess"),
            refresh: self.get_or_default("refresh"),
            reuse: self.get_or_default("reuse"),
            threads: self.get("", "threads"),
            max_memory: self.0.get("max_memory").and_then(|word| parse::bytes(word)),
            verbose: self.get_or_default("verbose"),
            dump: self.0.get("dump").map(Into::into),
            may_factor: true,
        }
    }

    pub fn recipe(&self) -> Recipe {
        Recipe {
            method: self.get("", "method"),
            scalars: self.get("", "scalars"),
            restart: self.get("", "restart"),
            precision: self.get("", "precision"),
            components: self.get("", "components"),
            precond: PrecondRecipe {
                family: self.get("", "precond"),
                whole: self.tuning("precond"),
                a: self.block("precond", "a"),
                s: self.block("precond", "s"),
                schur: self.get("precond", "schur"),
                shape: self.get("precond", "shape"),
                g: self.get("precond", "g"),
                parameters: std::array::from_fn(|k| self.get("precond", Parameter::NAMES[k])),
            },
        }
    }

    fn block(&self, prefix: &str, name: &str) -> BlockRecipe {
        let key = &parse::join(prefix, name);
        let inner = parse::join(key, "precond");
        let has_inner = self.0.keys().any(|other| other.starts_with(&inner));
        BlockRecipe {
            solver: self.get(prefix, name),
            tuning: self.tuning(key),
            nested: NestedRecipe {
                precond: has_inner.then(|| Box::new(self.block(key, "precond"))),
                rtol: self.get(key, "rtol"),
                max_iter: self.get(key, "max_iter"),
                restart: self.get(key, "restart"),
                scalars: self.get(key, "scalars"),
                side: self.get(key, "side"),
                stop: self.get(key, "stop"),
            },
        }
    }

    fn tuning(&self, key: &str) -> Tuning {
        Tuning {
            drop: self.get(key, "drop"),
            ordering: self.get(key, "ordering"),
            pivoting: self.get(key, "pivoting"),
            smoother: self.get(key, "smoother"),
            sweeps: self.get(key, "sweeps"),
            strength: self.get(key, "strength"),
            modes: self.get(key, "modes"),
        }
    }
}

/// Whether `key` belongs to the [`Settings`], which every run uses, and not to the [`Recipe`].
pub fn is_setting(key: &str) -> bool {
    !key.starts_with("precond") && !["method", "scalars", "restart", "precision", "components"].contains(&key)
}

/// The reverse of a [`WordReader`].
struct WordWriter(Words);

impl WordWriter {
    fn put(&mut self, prefix: &str, name: &str, value: Option<impl Value>) {
        if let Some(value) = value {
            self.0.insert(parse::join(prefix, name), value.word());
        }
    }

    fn recipe(&mut self, recipe: &Recipe) {
        let Recipe { method, scalars, restart, precision, components, ref precond } = *recipe;
        self.put("", "method", method);
        self.put("", "scalars", scalars);
        self.put("", "restart", restart);
        self.put("", "precision", precision);
        self.put("", "components", components);

        let PrecondRecipe { family, whole, ref a, ref s, schur, shape, g, parameters } = *precond;
        self.put("", "precond", family);
        self.tuning("precond", whole);
        self.block("precond", "a", a);
        self.block("precond", "s", s);
        self.put("precond", "schur", schur);
        self.put("precond", "shape", shape);
        self.put("precond", "g", g);
        for (name, value) in Parameter::NAMES.iter().zip(parameters) {
            self.put("precond", name, value);
        }
    }

    fn block(&mut self, prefix: &str, name: &str, block: &BlockRecipe) {
        let key = &parse::join(prefix, name);
        self.put(prefix, name, block.solver);
        self.tuning(key, block.tuning);

        let NestedRecipe { ref precond, rtol, max_iter, restart, scalars, side, stop } = block.nested;
        self.put(key, "rtol", rtol);
        self.put(key, "max_iter", max_iter);
        self.put(key, "restart", restart);
        self.put(key, "scalars", scalars);
        self.put(key, "side", side);
        self.put(key, "stop", stop);
        if let Some(precond) = precond {
            self.block(key, "precond", precond);
        }
    }

    fn tuning(&mut self, key: &str, tuning: Tuning) {
        let Tuning { drop, ordering, pivoting, smoother, sweeps, strength, modes } = tuning;
        self.put(key, "drop", drop);
        self.put(key, "ordering", ordering);
        self.put(key, "pivoting", pivoting);
        self.put(key, "smoother", smoother);
        self.put(key, "sweeps", sweeps);
        self.put(key, "strength", strength);
        self.put(key, "modes", modes);
    }
}

/// The words for the choices that `recipe` makes.
pub fn words_of(recipe: &Recipe) -> Words {
    let mut writer = WordWriter(Words::new());
    writer.recipe(recipe);
    writer.0
}

/// An option string.
pub fn line(words: &Words) -> String {
    let pairs: Vec<String> = words.iter().map(|(key, value)| format!("{key}={value}")).collect();
    pairs.join(" ")
}

impl Display for Recipe {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&line(&words_of(self)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::options::table::{KEYS, Kind, Level};

    fn recipe(text: &str) -> Recipe {
        WordReader(&parse::parse(text, "").unwrap()).recipe()
    }

    #[test]
    fn every_choice_of_the_table_is_read_and_written() {
        for key in KEYS {
            let prefixes: &[&str] = match key.level {
                Level::Top => &[""],
                Level::Precond => &["precond"],
                Level::Block => &["precond", "precond.a", "precond.s.precond"],
                Level::Nested => &["precond.s", "precond.a.precond"],
            };
            let values = match key.kind {
                Kind::Word(lists) => lists.concat(),
                Kind::Real(..) => vec!["5e-1"],
                Kind::Count(..) => vec!["2"],
                Kind::Bytes | Kind::Path => vec![],
            };
            for name in prefixes.iter().map(|prefix| parse::join(prefix, key.name)).filter(|name| !is_setting(name)) {
                for text in values.iter().filter(|&&value| value != "auto").map(|value| format!("{name}={value}")) {
                    let read = recipe(&text);
                    assert_eq!(read.to_string(), text);
                    assert_eq!((read.over(&Recipe::default()), Recipe::default().over(&read)), (read.clone(), read));
                }
            }
        }
    }

    #[test]
    fn the_upper_recipe_wins() {
        let above = recipe("restart=5 precond.a.precond.sweeps=2");
        let below = recipe("restart=9 precond.a=cg precond.a.precond=amg precond.a.precond.sweeps=3");
        let both = recipe("restart=5 precond.a=cg precond.a.precond=amg precond.a.precond.sweeps=2");
        assert_eq!(above.over(&below), both);
    }

    #[test]
    fn a_nested_method_has_the_defaults_of_the_table() {
        let default = |name: &str| parse::real(parse::lookup(&format!("precond.a.{name}")).unwrap().default).unwrap();
        assert_eq!(default("rtol"), NestedRecipe::RTOL);
        assert_eq!(default("max_iter"), NestedRecipe::MAX_ITER as f64);
        assert_eq!(default("restart"), NestedRecipe::RESTART as f64);
    }
}
