//! Line charts as SVG.

use std::ops::Range;
use std::path::Path;

use anyhow::Result;
use plotters::prelude::*;

/// Okabe and Ito's palette, which colour-blind readers can tell apart.
const COLOURS: [RGBColor; 6] = [
    RGBColor(0, 114, 178),
    RGBColor(230, 159, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(86, 180, 233),
    RGBColor(0, 0, 0),
];

#[derive(Clone, Copy, PartialEq)]
pub enum Scale {
    Linear,
    Log2,
    Log10,
}

impl Scale {
    fn position(self, value: f64) -> f64 {
        match self {
            Self::Linear => value,
            Self::Log2 => value.max(1e-3).log2(),
            Self::Log10 => value.max(1e-3).log10(),
        }
    }

    /// A logarithmic axis is labelled at its whole powers.
    fn label(self, position: f64) -> String {
        match self {
            Self::Linear => format!("{}", (position * 1000.0).round() / 1000.0 + 0.0),
            _ if (position - position.round()).abs() > 1e-6 => String::new(),
            Self::Log2 => position.round().exp2().to_string(),
            Self::Log10 if position < 4.5 => 10_f64.powf(position.round()).to_string(),
            Self::Log10 => format!("1e{}", position.round()),
        }
    }
}

pub struct Plot {
    title: String,
    labels: (String, String),
    pub scales: (Scale, Scale),
    /// What lies outside is left out. By default everything fits.
    pub y_range: Option<Range<f64>>,
    lines: Vec<(String, Vec<(f64, f64)>)>,
}

impl Plot {
    pub fn new(title: impl ToString, x_label: impl ToString, y_label: impl ToString) -> Self {
        let labels = (x_label.to_string(), y_label.to_string());
        Self {
            title: title.to_string(),
            labels,
            scales: (Scale::Linear, Scale::Linear),
            y_range: None,
            lines: Vec::new(),
        }
    }

    /// The scales have to be set first.
    pub fn line(&mut self, name: &str, points: impl IntoIterator<Item = (f64, f64)>) {
        let positions =
            points.into_iter().map(|(x, y)| (self.scales.0.position(x), self.scales.1.position(y)));
        self.lines.push((name.into(), positions.collect()));
    }

    pub fn draw(&self, path: &Path) -> Result<()> {
        let (x_scale, y_scale) = self.scales;
        let points = self.lines.iter().flat_map(|(_, points)| points);
        let x_range = whole_range(points.clone().map(|point| point.0));
        let y_range =
            self.y_range.clone().unwrap_or_else(|| whole_range(points.map(|point| point.1)));

        let page = SVGBackend::new(path, (720, 360)).into_drawing_area();
        page.fill(&WHITE)?;
        let (area, legend) = page.split_horizontally(560);
        let mut builder = ChartBuilder::on(&area);
        builder
            .caption(&self.title, ("sans-serif", 20))
            .margin(14)
            .x_label_area_size(42)
            .y_label_area_size(56);
        let mut chart = builder.build_cartesian_2d(x_range, y_range.clone())?;
        let (x_label, y_label) = (|&x: &f64| x_scale.label(x), |&y: &f64| y_scale.label(y));
        let mut mesh = chart.configure_mesh();
        mesh.x_desc(&self.labels.0)
            .y_desc(&self.labels.1)
            .x_label_formatter(&x_label)
            .y_label_formatter(&y_label);
        mesh.x_labels(12)
            .max_light_lines(0)
            .bold_line_style(BLACK.mix(0.1))
            .label_style(("sans-serif", 15))
            .draw()?;

        // The first line matters most, so it is drawn last.
        for (index, ((name, points), colour)) in self.lines.iter().zip(COLOURS).enumerate().rev() {
            let style = colour.stroke_width(2);
            for visible in points.split(|(_, y)| !(y_range.start..=y_range.end).contains(y)) {
                chart.draw_series(LineSeries::new(visible.iter().copied(), style))?;
            }
            let height = 60 + 22 * index as i32;
            legend.draw(&PathElement::new([(0, height), (20, height)], style))?;
            legend.draw(&Text::new(name.as_str(), (26, height - 6), ("sans-serif", 15)))?;
        }
        Ok(page.present()?)
    }
}

fn whole_range(positions: impl Iterator<Item = f64> + Clone) -> Range<f64> {
    let (low, high) =
        (positions.clone().fold(f64::MAX, f64::min), positions.fold(f64::MIN, f64::max));
    low.floor()..high.ceil().max(low.floor() + 1.0)
}
