//! This module draws line charts as SVG. They stand alone or inside a page, on light or dark.

use std::fmt::Write;

pub struct Chart {
    pub title: String,
    pub x: Axis,
    pub y: Axis,
    pub series: Vec<Series>,
}

pub struct Axis {
    pub title: &'static str,
    pub logarithmic: bool,
    pub label: fn(f64) -> String,
}

pub struct Series {
    pub name: String,
    pub colour: usize,
    pub dashed: bool,
    pub points: Vec<(f64, f64)>,
}

impl Axis {
    pub const LATENCY: Self = Self {
        title: "latency",
        logarithmic: true,
        label: |value| super::time(value).replace(".00 ", " ").replace(".0 ", " "),
    };
    pub const RATE: Self = Self {
        title: "requests a second",
        logarithmic: false,
        label: super::count,
    };
}

impl Chart {
    pub fn to_svg(&self) -> String {
        let drawable = |&(x, y): &(f64, f64)| {
            [(x, &self.x), (y, &self.y)]
                .iter()
                .all(|(value, axis)| value.is_finite() && (*value > 0.0 || !axis.logarithmic))
        };
        let points = || {
            self.series
                .iter()
                .flat_map(|series| series.points.iter().copied())
                .filter(drawable)
        };
        let x = Scale::new(&self.x, points().map(|(x, _)| x), LEFT, RIGHT);
        let y = Scale::new(&self.y, points().map(|(_, y)| y), BOTTOM, TOP);
        let height = BOTTOM + 58.0 + 18.0 * self.series.len().div_ceil(2) as f64;
        let title = escape(&self.title);

        let mut svg = format!(
            r##"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 640 {height}" role="img" aria-label="{title}" font-family="system-ui, sans-serif" font-size="12" fill="#768390">
<text x="8" y="18" font-size="15" font-weight="600">{title}</text>
<text x="{}" y="{}" text-anchor="middle">{}</text>
<text transform="translate(14 {}) rotate(-90)" text-anchor="middle">{}</text>
"##,
            (LEFT + RIGHT) / 2.0,
            BOTTOM + 36.0,
            self.x.title,
            (TOP + BOTTOM) / 2.0,
            self.y.title,
        );
        const GRID: &str = r##"stroke="#768390" stroke-opacity=".25""##;
        for &tick in &x.ticks {
            let at = x.place(tick);
            let label = (self.x.label)(tick);
            _ = writeln!(
                svg,
                r#"<path d="M{at:.1} {TOP}V{BOTTOM}" {GRID}/><text x="{at:.1}" y="{}" text-anchor="middle">{label}</text>"#,
                BOTTOM + 17.0
            );
        }
        for &tick in &y.ticks {
            let at = y.place(tick);
            let label = (self.y.label)(tick);
            _ = writeln!(
                svg,
                r#"<path d="M{LEFT} {at:.1}H{RIGHT}" {GRID}/><text x="{}" y="{:.1}" text-anchor="end">{label}</text>"#,
                LEFT - 6.0,
                at + 4.0
            );
        }
        for (at, series) in self.series.iter().enumerate() {
            let colour = COLOURS[series.colour % COLOURS.len()];
            let stroke = format!(
                r#"fill="none" stroke="{colour}" stroke-width="2"{}"#,
                if series.dashed {
                    r#" stroke-dasharray="5 4""#
                } else {
                    ""
                }
            );
            let placed: Vec<_> = series
                .points
                .iter()
                .copied()
                .filter(drawable)
                .map(|(across, up)| (x.place(across), y.place(up)))
                .collect();
            let line: Vec<_> = placed
                .iter()
                .map(|(x, y)| format!("{x:.1},{y:.1}"))
                .collect();
            _ = writeln!(
                svg,
                r#"<polyline points="{}" {stroke} stroke-linejoin="round"/>"#,
                line.join(" ")
            );
            for (x, y) in placed.iter().filter(|_| placed.len() <= MAX_DOTS) {
                _ = writeln!(
                    svg,
                    r#"<circle cx="{x:.1}" cy="{y:.1}" r="3" fill="{colour}"/>"#
                );
            }
            let left = LEFT + 270.0 * (at % 2) as f64;
            let top = BOTTOM + 56.0 + 18.0 * (at / 2) as f64;
            let name = escape(&series.name.chars().take(38).collect::<String>());
            _ = writeln!(
                svg,
                r#"<path d="M{left} {top}h22" {stroke}/><text x="{}" y="{}">{name}</text>"#,
                left + 28.0,
                top + 4.0
            );
        }
        svg + "</svg>\n"
    }
}

/// Escapes text so that it can stand in markup, between tags or double quotes.
pub fn escape(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
}

/// A scale lays round numbers that span the values from one pixel to another.
struct Scale {
    ticks: Vec<f64>,
    logarithmic: bool,
    first_pixel: f64,
    last_pixel: f64,
}

impl Scale {
    fn new(axis: &Axis, values: impl Iterator<Item = f64>, from: f64, to: f64) -> Self {
        let (low, high) = values
            .fold(None, |range, value| {
                range
                    .or(Some((value, value)))
                    .map(|(low, high): (f64, f64)| (low.min(value), high.max(value)))
            })
            .unwrap_or((1.0, 1.0));
        let ticks = if axis.logarithmic {
            let first = low.log10().floor() as i32;
            (first..=((high.log10() - 1e-9).ceil() as i32).max(first + 1))
                .map(|power| 10f64.powi(power))
                .collect()
        } else {
            let high = if high > 0.0 { high } else { 1.0 };
            let decade = 10f64.powf((high / 6.0).log10().floor());
            let step = [1.0, 2.0, 5.0]
                .map(|factor| factor * decade)
                .into_iter()
                .find(|step| high / step <= 6.0)
                .unwrap_or(10.0 * decade);
            (0..=(high / step).ceil() as u8)
                .map(|at| f64::from(at) * step)
                .collect()
        };
        Self {
            ticks,
            logarithmic: axis.logarithmic,
            first_pixel: from,
            last_pixel: to,
        }
    }

    fn place(&self, value: f64) -> f64 {
        let [low, high, value] = [self.ticks[0], self.ticks[self.ticks.len() - 1], value]
            .map(|it| if self.logarithmic { it.log10() } else { it });
        self.first_pixel + (value - low) / (high - low) * (self.last_pixel - self.first_pixel)
    }
}

const LEFT: f64 = 84.0;
const RIGHT: f64 = 604.0;
const TOP: f64 = 36.0;
const BOTTOM: f64 = 270.0;
const MAX_DOTS: usize = 16;
/// These colours stay apart for the colour-blind, and show on white and on black.
const COLOURS: [&str; 7] = [
    "#2f81f7", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9", "#8b949e",
];
