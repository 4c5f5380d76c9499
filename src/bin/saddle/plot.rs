//! SVG pictures.

use std::path::Path;

use crate::inspect::Structure;
use crate::{Failure, Outcome};

const INK: &str = "#1f5fa8";
/// The top left corner of the drawing area, and its height.
const LEFT: f64 = 80.0;
const TOP: f64 = 50.0;
const HEIGHT: f64 = 400.0;

fn escaped(text: &str) -> String {
    let text = text.replace(|c: char| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}'), "?");
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}

fn label(x: f64, y: f64, anchor: &str, text: &str) -> String {
    format!("<text x='{x:.1}' y='{y:.1}' text-anchor='{anchor}'>{}</text>\n", escaped(text))
}

fn write(path: &Path, title: &str, width: f64, drawing: &str) -> Outcome {
    let svg = format!(
        "<svg xmlns='http://www.w3.org/2000/svg' width='{}' height='{}' font-family='sans-serif' font-size='14'>\n\
         <rect width='100%' height='100%' fill='white'/>\n<g transform='translate({LEFT} {TOP})'>\n{}{drawing}\
         <rect width='{width}' height='{HEIGHT}' fill='none' stroke='black'/>\n</g>\n</svg>\n",
        width + 2.0 * LEFT,
        HEIGHT + TOP + 60.0,
        label(width / 2.0, -20.0, "middle", title),
    );
    std::fs::write(path, svg).map_err(|cause| Failure::BadInput(format!("cannot write {}: {cause}", path.display())))
}

/// The residual of each step, on a logarithmic axis.
pub fn history(path: &Path, title: &str, residuals: &[f64]) -> Outcome {
    const WIDTH: f64 = 600.0;
    let points = residuals.iter().map(|residual| residual.log10()).enumerate().filter(|(_, y)| y.is_finite());
    let (low, high) = points.clone().fold((-1.0, 0.0), |(low, high), (_, y)| (y.floor().min(low), y.ceil().max(high)));
    let last = residuals.len().max(2) - 1;
    let (x, y) = (|step: usize| WIDTH * step as f64 / last as f64, |power: f64| HEIGHT * (high - power) / (high - low));

    let mut drawing = label(WIDTH / 2.0, HEIGHT + 45.0, "middle", "step");
    drawing +=
        &format!("<g transform='rotate(-90)'>{}</g>", label(-HEIGHT / 2.0, -60.0, "middle", "relative residual"));
    for power in (low as i32..=high as i32).rev().step_by(((high - low) as usize).div_ceil(12)) {
        drawing += &format!("<path d='M0 {:.1}h{WIDTH}' stroke='#ddd'/>\n", y(power.into()));
        drawing += &label(-8.0, y(power.into()) + 5.0, "end", &format!("1e{power}"));
    }
    let mut spacings = (0..).flat_map(|power| [1, 2, 5].map(|digit| digit * 10usize.pow(power)));
    for step in (0..=last).step_by(spacings.find(|spacing| last / spacing <= 10).unwrap_or(last)) {
        drawing += &label(x(step), HEIGHT + 20.0, "middle", &step.to_string());
    }
    let line: String = points.map(|(step, power)| format!("{:.1},{:.1} ", x(step), y(power))).collect();
    drawing += &format!("<polyline points='{line}' fill='none' stroke='{INK}' stroke-width='2'/>\n");
    write(path, title, WIDTH, &drawing)
}

/// The density of entries, with lines between the fields.
pub fn structure(path: &Path, title: &str, structure: &Structure) -> Outcome {
    let (side, shading) = (HEIGHT / structure.fields.len().max(1) as f64, structure.shading());
    let mut drawing = label(HEIGHT / 2.0, HEIGHT + 30.0, "middle", "non-zero entries, sorted by field");
    for (i, row) in structure.counts.iter().enumerate() {
        let y = i as f64 * side;
        for (j, &count) in row.iter().enumerate().filter(|(_, count)| **count > 0) {
            let (x, opacity) = (j as f64 * side, 0.25 + 0.75 * shading(count));
            drawing += &format!(
                "<path d='M{x:.2} {y:.2}h{side:.2}v{side:.2}h-{side:.2}z' fill='{INK}' opacity='{opacity:.2}'/>\n"
            );
        }
        if structure.starts_field(i) {
            drawing += &format!("<path d='M0 {y:.2}h{HEIGHT}M{y:.2} 0v{HEIGHT}' stroke='black'/>\n");
        }
    }
    write(path, title, HEIGHT, &drawing)
}
