//! The words after a command's name.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use crate::{Failure, Outcome};

/// The files that describe a system, which every command takes.
const INPUTS: [&str; 9] = ["rhs", "fields", "schur", "q", "g", "lambda", "null", "near-null", "coordinates"];

/// The command line, split into files, flags and options.
#[derive(Default)]
pub struct Arguments {
    pub system: PathBuf,
    /// The `key=value` words, for the library.
    pub options: String,
    pub json: bool,
    files: Vec<(&'static str, PathBuf)>,
}

impl Arguments {
    /// `own` lists the flags that this command has besides the inputs.
    pub fn parse(words: &[OsString], own: &[&'static str]) -> Outcome<Self> {
        let bad = |message: String| Failure::BadInput(format!("{message}; see saddle --help"));
        let (mut parsed, mut system, mut words) = (Self::default(), None, words.iter());
        while let Some(word) = words.next() {
            let text = word.to_string_lossy();
            if let Some(flag) = word.as_bytes().strip_prefix(b"--") {
                let mut parts = flag.splitn(2, |&byte| byte == b'=').map(OsStr::from_bytes);
                let name = parts.next().unwrap_or_default();
                match INPUTS.iter().chain(own).find(|known| name == **known) {
                    None => return Err(bad(format!("this command has no flag {text:?}"))),
                    Some(&"json") => parsed.json = true,
                    Some(name) => {
                        let is_file = |next: &&OsStr| !next.as_bytes().starts_with(b"--");
                        let file = parts.next().or_else(|| words.next().map(OsString::as_os_str).filter(is_file));
                        parsed.files.push((name, file.ok_or_else(|| bad(format!("--{name} needs a file")))?.into()));
                    }
                }
            } else if text.contains('=') && (system.is_some() || !Path::new(word).exists()) {
                parsed.options += &format!(" {text}");
            } else if system.replace(word).is_some() {
                return Err(bad(format!("{text:?} is neither a flag nor key=value; right-hand sides go after --rhs")));
            }
        }
        parsed.system = system.ok_or_else(|| bad("no matrix file given".into()))?.into();
        Ok(parsed)
    }

    /// The file that was given with a flag.
    pub fn file(&self, flag: &str) -> Option<&Path> {
        self.files.iter().rfind(|(name, _)| *name == flag).map(|(_, file)| file.as_path())
    }
}
