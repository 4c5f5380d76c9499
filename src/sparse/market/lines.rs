//! Numbered lines from a file that may be compressed, in UTF-8 or UTF-16, with any system's line ends.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Cursor, Read};
use std::path::{Path, PathBuf};

use flate2::bufread::GzDecoder;

use crate::error::{Error, Result, Status};

/// No line of data is nearly this long, unless it holds a whole vector.
const LONGEST_LINE: usize = 1 << 26;

/// The bytes of a file, decompressed if need be.
type Input = Box<dyn Read>;

/// Reads the first bytes and puts them back.
fn peek(mut source: Input) -> io::Result<(Vec<u8>, Input)> {
    let mut start = Vec::new();
    source.by_ref().take(3).read_to_end(&mut start)?;
    Ok((start.clone(), Box::new(Cursor::new(start).chain(source))))
}

fn decode(file: File) -> io::Result<Input> {
    let (mut start, mut source) = peek(Box::new(file))?;
    if start.starts_with(b"\x1f\x8b") {
        (start, source) = peek(Box::new(Members(Some(GzDecoder::new(BufReader::new(source))))))?;
    }
    let (mark, low_byte) = match start[..] {
        [0xef, 0xbb, 0xbf] => (3, None),
        [0xff, 0xfe, _] => (2, Some(0)),
        [0xfe, 0xff, _] => (2, Some(1)),
        [1..=255, 0, _] => (0, Some(0)),
        [0, 1..=255, _] => (0, Some(1)),
        _ => (0, None),
    };
    source.read_exact(&mut start[..mark])?;
    Ok(match low_byte {
        Some(low_byte) => Box::new(Utf16 { bytes: BufReader::new(source), low_byte }),
        None => source,
    })
}

/// The members of a gzip file, one after another. Zeros may follow each, as tapes and some tools leave them.
struct Members(Option<GzDecoder<BufReader<Input>>>);

impl Read for Members {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let Some(mut member) = self.0.take() {
            let count = member.read(buffer)?;
            if count > 0 || buffer.is_empty() {
                self.0 = Some(member);
                return Ok(count);
            }
            let mut rest = member.into_inner();
            while rest.fill_buf()?.first() == Some(&0) {
                rest.consume(1);
            }
            self.0 = (!rest.fill_buf()?.is_empty()).then(|| GzDecoder::new(rest));
        }
        Ok(0)
    }
}

/// Narrows UTF-16 to ASCII. Other characters can only stand in comments, and become question marks.
struct Utf16 {
    bytes: BufReader<Input>,
    low_byte: usize,
}

impl Read for Utf16 {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        for (count, narrow) in buffer.iter_mut().enumerate() {
            if self.bytes.fill_buf()?.is_empty() {
                return Ok(count);
            }
            let mut unit = [0; 2];
            self.bytes.read_exact(&mut unit)?;
            let (low, high) = (unit[self.low_byte], unit[1 - self.low_byte]);
            *narrow = match (high, low) {
                (0, ..0x80) => low,
                (0, 0xa0) => b' ',
                _ => b'?',
            };
        }
        Ok(buffer.len())
    }
}

/// Reads a file line by line, and knows where it is for messages.
pub struct Lines {
    path: PathBuf,
    source: BufReader<Input>,
    line: Vec<u8>,
    number: usize,
    after_return: bool,
}

impl Lines {
    pub fn open(path: &Path) -> Result<Self> {
        let source = File::open(path).and_then(decode).map_err(|cause| file_error("read", path, cause))?;
        let source = BufReader::with_capacity(1 << 16, source);
        Ok(Self { path: path.into(), source, line: Vec::new(), number: 0, after_return: false })
    }

    /// An error that names the file and the current line.
    pub fn error(&self, problem: impl Display) -> Error {
        Error::new(Status::BadFile, format!("{}, line {}: {problem}", self.path.display(), self.number.max(1)))
    }

    /// The current line, whole.
    pub fn text(&self) -> &[u8] {
        &self.line
    }

    /// The words of the current line, up to any comment.
    pub fn words(&self) -> impl Iterator<Item = &[u8]> + Clone {
        self.line.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty()).take_while(|word| word[0] != b'%')
    }

    /// Moves to the next line, and says whether there is one.
    pub fn advance(&mut self) -> Result<bool> {
        let found = self.fill_line()?;
        if !self.line.is_ascii() {
            // Text that was copied from a web page has no-break spaces.
            for i in 1..self.line.len() {
                if self.line[i - 1..=i] == *"\u{a0}".as_bytes() {
                    self.line[i - 1..=i].fill(b' ');
                }
            }
        }
        Ok(found)
    }

    fn fill_line(&mut self) -> Result<bool> {
        self.line.clear();
        self.number += 1;
        loop {
            let buffer = match self.source.fill_buf() {
                Ok(buffer) => buffer,
                Err(cause) if cause.kind() == io::ErrorKind::Interrupted => continue,
                Err(cause) => return Err(self.error(cause)),
            };
            if buffer.is_empty() {
                self.number -= usize::from(self.line.is_empty());
                return Ok(!self.line.is_empty());
            }
            let skip = usize::from(std::mem::take(&mut self.after_return) && buffer[0] == b'\n');
            let rest = &buffer[skip..];
            let end = rest.iter().position(|&byte| byte == b'\n' || byte == b'\r');
            let piece = &rest[..end.unwrap_or(rest.len())];
            crate::runtime::memory::reserve(&mut self.line, piece.len());
            self.line.extend_from_slice(piece);
            self.after_return = end.is_some_and(|end| rest[end] == b'\r');
            let used = skip + piece.len() + usize::from(end.is_some());
            self.source.consume(used);
            if self.line.len() > LONGEST_LINE {
                return Err(self.error(format_args!("the line is longer than {LONGEST_LINE} bytes")));
            }
            if end.is_some() {
                return Ok(true);
            }
        }
    }

    /// Moves to the next line that is neither blank nor a comment, and says whether there is one.
    pub fn advance_to_data(&mut self) -> Result<bool> {
        while self.advance()? {
            if self.words().next().is_some() {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

/// The start of some bytes from a file, safe to show in a message.
pub fn quoted(bytes: &[u8]) -> String {
    let shown = String::from_utf8_lossy(&bytes[..bytes.len().min(60)]);
    format!("{shown:?}{}", if bytes.len() > 60 { "..." } else { "" })
}

pub fn file_error(action: &str, path: &Path, cause: io::Error) -> Error {
    Error::new(Status::BadFile, format!("cannot {action} {}: {cause}", path.display()))
}
