//! Bar charts, as SVG files beside the tables.

use std::error::Error;

use plotters::prelude::*;

use crate::suite::output_folder;

const ROW: i32 = 18;
const LABELS: i32 = 400;
const BARS: f64 = 330.0;

/// Draws `values` on a logarithmic scale as `NAME.svg`, and returns the Markdown that shows it. Bars
/// whose label has "waitless" in it stand out.
pub fn bars(name: &str, title: &str, unit: &str, values: &[(String, f64)]) -> String {
    draw(name, title, unit, values).expect("cannot draw the plot");
    format!("![{title}](plots/{name}.svg)\n")
}

fn draw(
    name: &str,
    title: &str,
    unit: &str,
    values: &[(String, f64)],
) -> Result<(), Box<dyn Error>> {
    let path = output_folder().join(format!("{name}.svg"));
    let area =
        SVGBackend::new(&path, (860, (ROW * (values.len() as i32 + 3)) as u32)).into_drawing_area();
    area.fill(&WHITE)?;
    area.draw(&Text::new(format!("{title} (log scale)"), (8, 8), ("sans-serif", 18)))?;
    let logs = values.iter().map(|bar| bar.1.max(1e-3).log10());
    let (low, high) =
        (logs.clone().fold(f64::MAX, f64::min) - 0.3, logs.clone().fold(f64::MIN, f64::max));
    for (((label, value), log), row) in values.iter().zip(logs).zip(2..) {
        let (top, end) = (ROW * row, LABELS + (BARS * (log - low) / (high - low)) as i32);
        let colour = if label.contains("waitless") {
            RGBColor(0, 100, 190)
        } else {
            RGBColor(160, 160, 160)
        };
        let decimals = if *value < 10.0 { 2 } else { 0 };
        area.draw(&Text::new(label.as_str(), (8, top + 2), ("sans-serif", 14)))?;
        area.draw(&Rectangle::new([(LABELS, top), (end, top + ROW - 4)], colour.filled()))?;
        area.draw(&Text::new(
            format!("{value:.decimals$} {unit}"),
            (end + 6, top + 2),
            ("sans-serif", 14),
        ))?;
    }
    Ok(area.present()?)
}
