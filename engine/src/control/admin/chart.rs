//! The status page's charts of the last minutes, as SVG.

use std::collections::VecDeque;

use maud::{Markup, html};

use crate::observe::{Door, DoorSample, Figures, Sample};

/// Picks the figure that a line shows.
type Figure = fn(&DoorSample) -> f64;

/// Draws a line for each door and each of `figures`. All figures but the last are faint.
pub fn chart(
    title: &str,
    samples: &VecDeque<Sample>,
    figures: &[Figure],
    label: fn(f64) -> String,
) -> Markup {
    let highest = samples
        .iter()
        .flat_map(|sample| Door::ALL.map(|door| sample.door(door)))
        .flat_map(|door| figures.iter().map(move |figure| figure(door)))
        .fold(4.0, f64::max);
    let unit = 10f64.powf(highest.log10().floor());
    let top = [1.0, 2.0, 4.0, 6.0, 8.0, 10.0]
        .into_iter()
        .map(|step| step * unit)
        .find(|&top| top >= highest)
        .unwrap_or(highest);
    // A young router's chart spans a minute, and grows from there.
    let span = samples.len().div_ceil(60).clamp(1, Figures::SAMPLES / 60) * 60;
    let (x, y) = (
        |age: usize| RIGHT - (RIGHT - LEFT) * age as f64 / span as f64,
        |value: f64| BOTTOM - (BOTTOM - TOP) * value / top,
    );
    let path = |door: Door, figure: Figure| {
        let (mut path, mut is_drawing) = (String::new(), false);
        for (age, value) in samples
            .iter()
            .rev()
            .map(|sample| figure(sample.door(door)))
            .enumerate()
        {
            if value.is_finite() {
                path += &format!(
                    "{}{:.1} {:.1}h0",
                    if is_drawing { 'L' } else { 'M' },
                    x(age),
                    y(value)
                );
            }
            is_drawing = value.is_finite();
        }
        path
    };
    html! {
        svg viewBox="0 0 560 200" role="img" aria-label=(title) {
            @for value in [0.0, top / 2.0, top] {
                line x1=(LEFT) x2=(RIGHT) y1=(y(value)) y2=(y(value)) {}
                text x=(LEFT - 8.0) y=(y(value) + 4.0) text-anchor="end" { (label(value)) }
            }
            text x=(LEFT) y="196" { (span / 60) " min ago" }
            text x=(RIGHT) y="196" text-anchor="end" { "now" }
            @for door in Door::ALL {
                @for (at, &figure) in figures.iter().enumerate() {
                    path.(door.name()).faint[at + 1 < figures.len()] d=(path(door, figure)) {}
                }
            }
        }
    }
}

pub fn count(number: f64) -> String {
    match number {
        ..1e4 => format!("{number:.0}"),
        ..1e6 => format!("{:.0}k", number / 1e3),
        _ => format!("{:.1}M", number / 1e6),
    }
}

pub fn micros(time: f64) -> String {
    match time {
        ..1e3 => format!("{time:.0} µs"),
        ..1e6 => format!("{:.1} ms", time / 1e3),
        _ => format!("{:.1} s", time / 1e6),
    }
}

const LEFT: f64 = 64.0;
const RIGHT: f64 = 554.0;
const TOP: f64 = 10.0;
const BOTTOM: f64 = 176.0;
