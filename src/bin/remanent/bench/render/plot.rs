//! Bars, curves and strips, as HTML and inline SVG. Every label goes through `text`.
//!
//! Not `plotters`: it draws fixed-size pictures, while these reflow and take their style from the page.

use super::columns::number;
use crate::output;

/// Text that stays text in an element or a quoted attribute.
pub fn text(raw: &str) -> String {
    let mut safe = String::new();
    for c in output::escape(raw).chars() {
        match c {
            '&' | '<' | '>' | '"' | '\'' => safe += &format!("&#{};", u32::from(c)),
            _ => safe.push(c),
        }
    }
    safe
}

pub fn figure(class: &str, caption: &str, body: &str) -> String {
    let caption = text(caption);
    format!("<figure class=\"{class}\"><figcaption>{caption}</figcaption>{body}</figure>\n")
}

/// A run's name, and the number that gives it its colour in every plot of its job.
pub struct Series<T> {
    pub label: String,
    pub style: usize,
    pub data: T,
}

const COLOURS: [&str; 8] = [
    "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#7a5cc4", "#7f7f7f",
];
const DASHES: [&str; 4] = ["none", "7 4", "2 3", "9 3 2 3"];

impl<T> Series<T> {
    fn colour(&self) -> &'static str {
        COLOURS[self.style % COLOURS.len()]
    }

    fn stroke(&self) -> String {
        let dash = DASHES[self.style / COLOURS.len() % DASHES.len()];
        format!("stroke=\"{}\" stroke-dasharray=\"{dash}\"", self.colour())
    }
}

/// Nothing if every bar would be empty.
pub fn bars(caption: &str, bars: &[Series<f64>]) -> String {
    let longest = bars.iter().map(|bar| bar.data).fold(0.0, f64::max);
    if longest <= 0.0 {
        return String::new();
    }
    let rows = bars.iter().map(|bar| {
        format!(
            "<span>{}</span><div><i style=\"width:{:.1}%;background:{}\"></i></div><b>{}</b>",
            text(&bar.label),
            100.0 * bar.data.max(0.0) / longest,
            bar.colour(),
            number(bar.data)
        )
    });
    let rows: String = rows.collect();
    figure("", caption, &format!("<div class=\"rows\">{rows}</div>"))
}

/// Marks at positions that ascend from one end of the axis to the other.
pub struct Axis {
    pub title: &'static str,
    pub ticks: Vec<(f64, String)>,
}

impl Axis {
    /// Powers of ten around `values`. Positions are logarithms.
    pub fn decades(
        title: &'static str,
        values: impl Iterator<Item = f64>,
        label: fn(f64) -> String,
    ) -> Self {
        let (low, high) = values.fold((f64::MAX, 1.0), |(low, high), value| {
            (value.min(low), value.max(high))
        });
        let first = low.min(high).max(1.0).log10().floor() as i32;
        let last = (high.log10().ceil() as i32).max(first + 1);
        let tick = |power| (f64::from(power), label(10f64.powi(power)));
        Self {
            title,
            ticks: (first..=last).map(tick).collect(),
        }
    }

    /// Round whole numbers from 0 to at least `highest`.
    pub fn linear(title: &'static str, highest: u64, unit: &str) -> Self {
        let mut steps = (0..18).flat_map(|power| [1, 2, 5].map(|step| step * 10u64.pow(power)));
        let step = steps.find(|step| highest <= 5 * step).unwrap_or(highest);
        let ticks = (0..=highest.div_ceil(step).max(1)).map(|tick| (tick * step) as f64);
        Self {
            title,
            ticks: ticks.map(|at| (at, number(at) + unit)).collect(),
        }
    }

    fn share(&self, position: f64) -> f64 {
        let (low, high) = (self.ticks[0].0, self.ticks[self.ticks.len() - 1].0);
        ((position - low) / (high - low)).clamp(0.0, 1.0)
    }
}

/// Marks are placed in percent and only the lines are stretched, so text has one size at any width.
pub fn curves(caption: &str, x: &Axis, y: &Axis, curves: &[Series<Vec<(f64, f64)>>]) -> String {
    if curves.is_empty() {
        return String::new();
    }
    let across = |position| 100.0 * x.share(position);
    let down = |position| 100.0 - 100.0 * y.share(position);
    let mut marks = format!(
        "<text x=\"-52\" y=\"-14\">{}</text>\
         <text x=\"50%\" y=\"100%\" dy=\"39\" text-anchor=\"middle\">{}</text>",
        text(y.title),
        text(x.title)
    );
    for (position, label) in &x.ticks {
        let (at, label) = (across(*position), text(label));
        marks += &format!(
            "<line x1=\"{at:.1}%\" x2=\"{at:.1}%\" y2=\"100%\"/>\
             <text x=\"{at:.1}%\" y=\"100%\" dy=\"20\" text-anchor=\"middle\">{label}</text>"
        );
    }
    for (position, label) in &y.ticks {
        let (at, label) = (down(*position), text(label));
        marks += &format!(
            "<line y1=\"{at:.1}%\" y2=\"{at:.1}%\" x2=\"100%\"/>\
             <text x=\"-6\" y=\"{at:.1}%\" dy=\"4\" text-anchor=\"end\">{label}</text>"
        );
    }
    let mut svg = String::new();
    let mut legend = String::new();
    for curve in curves {
        let point = |&(x, y): &(f64, f64)| format!("{:.2},{:.2} ", across(x), down(y));
        let points: String = curve.data.iter().map(point).collect();
        let (stroke, label) = (curve.stroke(), text(&curve.label));
        svg += &format!("<polyline {stroke} points=\"{points}\"><title>{label}</title></polyline>");
        legend += &format!(
            "<li><svg viewBox=\"0 0 24 8\"><polyline {stroke} points=\"0,4 24,4\"/></svg>{label}</li>"
        );
    }
    let body = format!(
        "<div class=\"chart\"><svg role=\"img\" aria-label=\"{}\">{marks}\
         <svg viewBox=\"0 0 100 100\" preserveAspectRatio=\"none\">{svg}</svg></svg></div>\
         <ul>{legend}</ul>",
        text(caption)
    );
    figure("", caption, &body)
}

/// One strip of cells for each series, darker for a larger count, on one logarithmic scale.
pub fn strips(caption: &str, strips: &[Series<&[u64]>]) -> String {
    const CELLS: usize = 256;
    const SHADES: f64 = 16.0;
    let highest = |counts: &[u64]| counts.iter().copied().max().unwrap_or(0);
    let top = strips.iter().map(|strip| highest(strip.data)).max();
    let Some(top @ 1..) = top else {
        return String::new();
    };
    let shade = |count: u64| ((count as f64).ln_1p() / (top as f64).ln_1p() * SHADES).ceil();
    let rows = strips.iter().map(|strip| {
        let cells = strip.data.chunks(strip.data.len().div_ceil(CELLS).max(1));
        let shades: Vec<_> = cells.map(|cell| shade(highest(cell))).collect();
        let (mut rects, mut x) = (String::new(), 0);
        for same in shades.chunk_by(|a, b| a == b) {
            let (width, opacity) = (same.len(), (same[0] / SHADES).powi(2).max(0.08));
            if same[0] > 0.0 {
                rects += &format!(
                    "<rect x=\"{x}\" width=\"{width}\" height=\"1\" opacity=\"{opacity:.2}\"/>"
                );
            }
            x += width;
        }
        format!(
            "<span>{}</span><svg class=\"strip\" viewBox=\"0 0 {} 1\" \
             preserveAspectRatio=\"none\">{rects}</svg><b>{}</b>",
            text(&strip.label),
            x.max(1),
            output::grouped(highest(strip.data))
        )
    });
    let rows: String = rows.collect();
    figure(
        "wide",
        caption,
        &format!("<div class=\"rows\">{rows}</div>"),
    )
}
