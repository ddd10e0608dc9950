//! Line charts for the docs.

use anyhow::{Result, anyhow};
use plotters::prelude::*;
use plotters::style::register_font;
use std::path::Path;

const FONT: &str = "sans-serif";
const COLORS: [RGBColor; 4] =
    [RGBColor(0, 114, 178), RGBColor(213, 94, 0), RGBColor(0, 158, 115), RGBColor(204, 121, 167)];

pub struct Panel<'a> {
    pub title: &'a str,
    /// Of x, and of y.
    pub labels: [&'a str; 2],
    pub lines: Vec<(String, Vec<(f64, f64)>)>,
}

/// Draws panels side by side. On logarithmic axes they share one range of y, in seconds.
pub fn draw(path: &Path, panels: &[Panel<'_>], logarithmic: bool) -> Result<()> {
    register_font(FONT, FontStyle::Normal, dejavu::sans::regular())
        .map_err(|_| anyhow!("bad font"))?;
    let width = (400 * panels.len() as u32).clamp(620, 1_080);
    let page = SVGBackend::new(path, (width, 380)).into_drawing_area();
    page.fill(&WHITE)?;
    let points = |panels: &[Panel<'_>]| -> Vec<(f64, f64)> {
        panels.iter().flat_map(|panel| &panel.lines).flat_map(|line| line.1.clone()).collect()
    };
    for (k, (panel, area)) in panels.iter().zip(page.split_evenly((1, panels.len()))).enumerate() {
        let all = points(if logarithmic { panels } else { &panels[k..=k] });
        let most = all.iter().fold((0.0, 0.0), |a: (f64, f64), b| (a.0.max(b.0), a.1.max(b.1)));
        let least = all.iter().fold(most.1, |a, b| a.min(b.1));
        let mut builder = ChartBuilder::on(&area);
        builder
            .caption(panel.title, (FONT, 17))
            .margin(10)
            .margin_right(18)
            .x_label_area_size(42)
            .y_label_area_size(76);
        // The two kinds of axes are two types, so what follows is a macro.
        macro_rules! fill {
            ($x:expr, $y:expr, $format:expr, $corner:ident) => {{
                let mut chart = builder.build_cartesian_2d($x, $y)?;
                (chart.configure_mesh().max_light_lines(0).bold_line_style(BLACK.mix(0.1)))
                    .x_label_formatter(&|x| x.to_string())
                    .y_label_formatter(&$format)
                    .label_style((FONT, 14))
                    .x_desc(panel.labels[0])
                    .y_desc(panel.labels[1])
                    .draw()?;
                for ((name, line), color) in panel.lines.iter().zip(COLORS) {
                    chart.draw_series(
                        line.iter().map(|point| Circle::new(*point, 2, color.filled())),
                    )?;
                    (chart
                        .draw_series([PathElement::new(line.clone(), color.stroke_width(2))])?
                        .label(name))
                    .legend(move |(x, y)| {
                        PathElement::new([(x, y), (x + 18, y)], color.stroke_width(2))
                    });
                }
                (chart.configure_series_labels().position(SeriesLabelPosition::$corner))
                    .label_font((FONT, 14))
                    .background_style(WHITE.mix(0.8))
                    .draw()?;
            }};
        }
        if logarithmic {
            let y = (0.5 * least..30.0 * most.1).log_scale();
            fill!(
                (1.0..most.0).log_scale(),
                y,
                |y: &f64| crate::publish::duration(*y * 1.0001)
                    .replace(".00", "")
                    .replace(".0", ""),
                UpperLeft
            );
        } else {
            fill!(0.0..most.0, 0.0..1.25 * most.1, |y: &f64| format!("{y:.1}"), UpperRight);
        }
    }
    Ok(page.present()?)
}
