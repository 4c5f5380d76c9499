//! `saddle inspect`.

use saddle::{Matrix, Solver};

use crate::arguments::Arguments;
use crate::{Outcome, plot, problem, say};

/// The non-zero entries in each square of a coarse grid over the matrix, with its rows sorted by field.
pub struct Structure {
    pub counts: Vec<Vec<usize>>,
    /// The field of each row of squares. No square straddles two fields.
    pub fields: Vec<u8>,
}

impl Structure {
    fn new(k: &Matrix, field_of_row: &[u8], resolution: usize) -> Outcome<Self> {
        let (mut square, mut fields) = (vec![0; k.rows()], Vec::new());
        for field in 0..=2 {
            let rows: Vec<_> = (0..k.rows()).filter(|&i| field_of_row[i] == field).collect();
            let squares = (rows.len() * resolution).div_ceil(k.rows().max(1)).min(rows.len());
            rows.iter().enumerate().for_each(|(rank, &i)| square[i] = fields.len() + rank * squares / rows.len());
            fields.resize(fields.len() + squares, field);
        }
        let mut counts = vec![vec![0; fields.len()]; fields.len()];
        k.for_each_entry(|i, j, value| counts[square[i]][square[j]] += usize::from(value != 0.0))?;
        Ok(Self { counts, fields })
    }

    /// Whether a new field starts at this row of squares.
    pub fn starts_field(&self, i: usize) -> bool {
        i > 0 && self.fields[i] != self.fields[i - 1]
    }

    /// Maps a count to 0..=1, on a logarithmic scale.
    pub fn shading(&self) -> impl Fn(usize) -> f64 + use<> {
        let most = self.counts.iter().flatten().fold(1, |most, &count| most.max(count));
        move |count| (count as f64).ln_1p() / (most as f64).ln_1p()
    }

    fn picture(&self) -> String {
        let line = |border: &str, square: &dyn Fn(usize) -> &'static str| -> String {
            let squares =
                (0..self.fields.len()).flat_map(|j| [if self.starts_field(j) { border } else { "" }, square(j)]);
            [border].into_iter().chain(squares).chain([border, "\n"]).collect()
        };
        let (rule, shading) = (line("+", &|_| "--"), self.shading());
        let mut picture = rule.clone();
        for (i, row) in self.counts.iter().enumerate() {
            if self.starts_field(i) {
                picture += &rule;
            }
            picture += &line("|", &|j| ["  ", "..", "::", "##"][(3.0 * shading(row[j])).ceil().min(3.0) as usize]);
        }
        picture + &rule
    }
}

pub fn run(arguments: &Arguments) -> Outcome {
    let k = problem::matrix(arguments)?;
    let inspection = Solver::new(&k, &arguments.options)?.inspect()?;
    say(&inspection)?;
    say(format_args!(
        "\nNon-zero entries, sorted by field:\n{}",
        Structure::new(&k, inspection.fields(), 24)?.picture()
    ))?;
    let Some(path) = arguments.file("plot") else { return Ok(()) };
    plot::structure(path, &arguments.system.display().to_string(), &Structure::new(&k, inspection.fields(), 150)?)
}
