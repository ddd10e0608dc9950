//! A panel for each state, with its band, its bounds and the truth, as SVG or PNG.

use super::envelope::Envelope;
use super::row::Row;
use super::sink::Sink;
use crate::failure::{Failure, Result, refuse, warn};
use minvar::internal::Interval;
use minvar::{Method, Model, Options};
use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::register_font;
use std::error::Error;
use std::ops::{Range, RangeInclusive};
use std::path::{Path, PathBuf};

const MAX_PANELS: usize = 24;
const WIDTH: u32 = 1_000;
const PANEL: u32 = 210;
/// The height of a legend of one line, what each further line adds, and where they start.
const LEGEND: u32 = 36;
const LINE: u32 = 20;
const INDENT: u32 = 80;
const FONT: &str = "sans-serif";
/// Okabe and Ito's palette, which colour-blind readers can tell apart.
const COLORS: [RGBColor; 7] = [
    RGBColor(0, 114, 178),
    RGBColor(230, 159, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(86, 180, 233),
    RGBColor(150, 140, 20),
    RGBColor(120, 120, 120),
];
const FORECAST: RGBColor = COLORS[1];
const BOUND: RGBColor = RGBColor(213, 40, 0);

/// What is drawn around an estimate: the interval of this probability, or else ± 2 sd.
#[derive(Clone, Copy)]
pub struct Band(Option<f64>);

impl Band {
    /// Without `--interval`, only a constrained estimator's plot needs intervals.
    pub fn new(flag: Option<f64>, method: Method, plotted: bool) -> Result<Self> {
        flag.map(Interval::new).transpose()?;
        Ok(Self(flag.or((plotted && method.is_constrained()).then_some(0.95))))
    }

    pub fn apply(self, options: Options) -> Options {
        self.0.into_iter().fold(options, Options::interval)
    }

    /// The legend's entry for an estimator.
    pub fn key(self, name: &str) -> String {
        match self.0 {
            Some(probability) => format!("{name}, {} %", (100.0 * probability) as f32),
            None => format!("{name} ± 2 sd"),
        }
    }
}

/// An entry of the legend, at its place.
struct Key<'a> {
    name: &'a str,
    color: RGBColor,
    x: u32,
    y: u32,
}

struct Panel {
    name: String,
    bounds: [f64; 2],
    truth: Envelope,
    /// One for each estimator.
    estimates: Vec<Envelope>,
    forecast: Envelope,
}

pub struct Plot {
    path: PathBuf,
    png: bool,
    pub x_label: String,
    names: Vec<String>,
    panels: Vec<Panel>,
}

impl Plot {
    /// `names` has the [key](Band::key) of each estimator.
    pub fn new(path: &Path, model: &Model, names: Vec<String>) -> Result<Self> {
        let png = match path.extension().map(|extension| extension.to_ascii_lowercase()) {
            Some(extension) if extension == "png" || extension == "svg" => extension == "png",
            _ => refuse!("--plot needs a file that ends in .svg or .png, not {}", path.display()),
        };
        if model.state_names().len() > MAX_PANELS {
            warn(format!("the plot shows only the first {MAX_PANELS} states"));
        }
        let set = model.constraints();
        let panels =
            model.state_names().iter().take(MAX_PANELS).enumerate().map(|(i, name)| Panel {
                name: name.clone(),
                bounds: [set.lower()[i], set.upper()[i]],
                truth: Envelope::default(),
                estimates: vec![Envelope::default(); names.len()],
                forecast: Envelope::default(),
            });
        let panels = panels.collect();
        Ok(Self { path: path.into(), png, x_label: "step".into(), names, panels })
    }

    pub fn add_estimate(&mut self, estimator: usize, x: f64, row: Row<'_>) {
        for (i, panel) in self.panels.iter_mut().enumerate() {
            panel.estimates[estimator].push(x, row.mean[i], band(row, i));
        }
    }

    /// A forecast has a colour of its own. Start it with the last estimate, so that the two join.
    pub fn add_forecast(&mut self, x: f64, row: Row<'_>) {
        for (i, panel) in self.panels.iter_mut().enumerate() {
            panel.forecast.push(x, row.mean[i], band(row, i));
        }
    }

    pub fn add_truth(&mut self, x: f64, truth: &[f64]) {
        self.panels
            .iter_mut()
            .zip(truth)
            .for_each(|(panel, value)| panel.truth.push(x, *value, *value..=*value));
    }

    pub fn save(&self) -> Result<()> {
        let bytes = self
            .render()
            .map_err(|cause| Failure::Other(format!("cannot draw the plot: {cause}")))?;
        Sink::put(Some(&self.path), &bytes)
    }

    fn columns(&self) -> usize {
        if self.panels.len() > 6 { 2 } else { 1 }
    }

    /// Its entries, in as many lines as they need, and its height.
    fn legend(&self) -> (Vec<Key<'_>>, u32) {
        let mut keys: Vec<(&str, RGBColor)> =
            self.names.iter().map(String::as_str).zip(COLORS.into_iter().cycle()).collect();
        let ahead = self.panels.iter().any(|panel| !panel.forecast.bins.is_empty());
        keys.extend(ahead.then_some(("forecast", FORECAST)));
        keys.extend(
            self.panels
                .iter()
                .any(|panel| !panel.truth.bins.is_empty())
                .then_some(("truth", BLACK)),
        );
        keys.extend(
            self.panels
                .iter()
                .any(|panel| panel.bounds.iter().any(|b| b.is_finite()))
                .then_some(("bound", BOUND)),
        );
        let (mut x, mut y) = (INDENT, 0);
        let placed = Vec::from_iter(keys.into_iter().map(|(name, color)| {
            let width = 40 + 8 * name.chars().count() as u32;
            if x + width > WIDTH {
                (x, y) = (INDENT, y + LINE);
            }
            x += width;
            Key { name, color, x: x - width, y }
        }));
        (placed, LEGEND + y)
    }

    fn render(&self) -> Result<Vec<u8>, Box<dyn Error>> {
        // The font is built in, so that no machine needs one installed.
        register_font(FONT, FontStyle::Normal, dejavu::sans::regular()).map_err(|_| "bad font")?;
        let height = self.legend().1 + PANEL * self.panels.len().div_ceil(self.columns()) as u32;
        if !self.png {
            let mut text = String::new();
            self.draw(&SVGBackend::with_string(&mut text, (WIDTH, height)).into_drawing_area(), 1)?;
            return Ok(text.into_bytes());
        }
        let (size, mut file) = ((2 * WIDTH, 2 * height), Vec::new());
        let mut pixels = vec![0; (3 * size.0 * size.1) as usize];
        self.draw(&BitMapBackend::with_buffer(&mut pixels, size).into_drawing_area(), 2)?;
        let mut encoder = png::Encoder::new(&mut file, size.0, size.1);
        encoder.set_color(png::ColorType::Rgb);
        encoder.write_header()?.write_image_data(&pixels)?;
        Ok(file)
    }

    fn draw<B: DrawingBackend<ErrorType: 'static>>(
        &self,
        page: &DrawingArea<B, Shift>,
        zoom: u32,
    ) -> Result<(), Box<dyn Error>> {
        page.fill(&WHITE)?;
        let (keys, height) = self.legend();
        let (legend, body) = page.split_vertically(height * zoom);
        let (style, z) = (TextStyle::from((FONT, 15 * zoom)), zoom as i32);
        for Key { name, color, x, y } in keys {
            let (x, y) = (x as i32 * z, y as i32 * z);
            legend.draw(&Rectangle::new(
                [(x, y + 19 * z), (x + 16 * z, y + 22 * z)],
                color.filled(),
            ))?;
            legend.draw_text(name, &style, (x + 20 * z, y + 13 * z))?;
        }
        let areas = body.split_evenly((self.panels.len().div_ceil(self.columns()), self.columns()));
        for (k, (panel, area)) in self.panels.iter().zip(areas).enumerate() {
            let x_label =
                if k + self.columns() >= self.panels.len() { self.x_label.as_str() } else { "" };
            panel.draw(&area, x_label, zoom)?;
        }
        Ok(page.present()?)
    }
}

fn band(Row { mean, covariance, ends, .. }: Row<'_>, i: usize) -> RangeInclusive<f64> {
    let half = 2.0 * covariance[(i, i)].sqrt();
    ends.map_or(mean[i] - half..=mean[i] + half, |(lower, upper)| lower[i]..=upper[i])
}

fn padded(low: f64, high: f64, share: f64) -> Range<f64> {
    let (low, high) = if low <= high {
        (low.clamp(-1e150, 1e150), high.clamp(-1e150, 1e150))
    } else {
        (0.0, 1.0)
    };
    let size = low.abs().max(high.abs());
    let margin = if high - low > (1e-10 * size).max(1e-100) {
        share * (high - low)
    } else {
        (0.05 * size).max(1e-3)
    };
    low - margin..high + margin
}

/// Enough digits to tell the ticks of this range apart.
fn tick(value: f64, range: &Range<f64>) -> String {
    let (fine, size) = ((range.end - range.start) / 20.0, range.start.abs().max(range.end.abs()));
    if fine > 1e-6 && size < 1e10 {
        let text = format!("{:.*}", (-fine.log10().floor()).max(0.0) as usize, value);
        return (text.parse().unwrap_or(value) + 0.0).to_string();
    }
    format!("{value:.*e}", (size / fine).log10().floor() as usize)
}

impl Panel {
    /// All of the lines, and most of the band: a few huge variances must not flatten the rest.
    fn ranges(&self) -> (Range<f64>, Range<f64>) {
        let bins = || {
            self.estimates
                .iter()
                .chain([&self.truth, &self.forecast])
                .flat_map(|series| &series.bins)
        };
        let extent = |part: fn(&super::envelope::Bin) -> (f64, f64)| {
            bins()
                .map(part)
                .fold((f64::INFINITY, f64::NEG_INFINITY), |a, b| (a.0.min(b.0), a.1.max(b.1)))
        };
        let (x, (mut low, mut high)) =
            (extent(|bin| bin.span), extent(|bin| (bin.least.1, bin.most.1)));
        let (mut below, mut above): (Vec<f64>, Vec<f64>) = bins().map(|bin| bin.band).unzip();
        below.sort_by(f64::total_cmp);
        above.sort_by(|a, b| b.total_cmp(a));
        if let (Some(below), Some(above)) =
            (below.get(below.len() / 20), above.get(above.len() / 20))
        {
            (low, high) = (low.min(*below), high.max(*above));
        }
        let near = low - 0.5 * (high - low)..=high + 0.5 * (high - low);
        for bound in self.bounds.into_iter().filter(|bound| near.contains(bound)) {
            (low, high) = (low.min(bound), high.max(bound));
        }
        (padded(x.0, x.1, 0.0), padded(low, high, 0.06))
    }

    fn draw<B: DrawingBackend<ErrorType: 'static>>(
        &self,
        area: &DrawingArea<B, Shift>,
        x_label: &str,
        zoom: u32,
    ) -> Result<(), Box<dyn Error>> {
        let (x, y) = self.ranges();
        let mut chart = ChartBuilder::on(area)
            .margin(6 * zoom)
            .margin_right(34 * zoom)
            .x_label_area_size(if x_label.is_empty() { 22 } else { 40 } * zoom)
            .y_label_area_size(74 * zoom)
            .build_cartesian_2d(x.clone(), y.clone())?;
        chart
            .configure_mesh()
            .max_light_lines(0)
            .bold_line_style(BLACK.mix(0.08))
            .x_labels(8)
            .y_labels(6)
            .x_label_formatter(&|value| tick(*value, &x))
            .y_label_formatter(&|value| tick(*value, &y))
            .label_style((FONT, 13 * zoom))
            .axis_desc_style((FONT, 15 * zoom))
            .x_desc(x_label)
            .y_desc(&self.name)
            .draw()?;
        let clipped = |points: Vec<(f64, f64)>| -> Vec<_> {
            points.into_iter().map(|p| (p.0, p.1.clamp(y.start, y.end))).collect()
        };
        let shade = if self.estimates.len() > 1 { 0.1 } else { 0.22 };
        let ahead = Some((&self.forecast, FORECAST)).filter(|ahead| !ahead.0.bins.is_empty());
        let series = || self.estimates.iter().zip(COLORS.into_iter().cycle()).chain(ahead);
        chart.draw_series(
            series().map(|(series, color)| Polygon::new(clipped(series.band()), color.mix(shade))),
        )?;
        for bound in self.bounds.into_iter().filter(|bound| y.contains(bound)) {
            let at = |k: i32| (x.start + (x.end - x.start) * f64::from(k) / 119.0, bound);
            chart.draw_series(
                (0..60).map(|k| {
                    PathElement::new([at(2 * k), at(2 * k + 1)], BOUND.stroke_width(zoom))
                }),
            )?;
        }
        for (series, color) in [(&self.truth, BLACK)].into_iter().chain(series()) {
            let line = clipped(series.line());
            let dots = line.iter().filter(|_| line.len() <= 20);
            chart.draw_series(dots.map(|point| Circle::new(*point, 3 * zoom, color.filled())))?;
            // Segment by segment in a bitmap, where a thick path's sharp corners would grow spikes.
            let pieces: Vec<&[(f64, f64)]> =
                if zoom > 1 { line.windows(2).collect() } else { vec![&line] };
            chart.draw_series(
                pieces.into_iter().map(|piece| PathElement::new(piece, color.stroke_width(zoom))),
            )?;
        }
        Ok(())
    }
}
