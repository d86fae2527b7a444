//! A training's losses as an SVG file, with one figure for each stage.

use fogline_learned::training::Round;

/// Of one figure, in pixels.
const SIZE: [f64; 2] = [540.0, 280.0];
/// Where a figure's axes begin and end. Pixels count downwards, so y runs back.
const X_AXIS: [f64; 2] = [70.0, 510.0];
const Y_AXIS: [f64; 2] = [236.0, 36.0];

type Loss = fn(&Round) -> Option<f32>;
const LINES: [(&str, &str, Loss); 2] = [
    ("training", "#0b6fd0", |round| round.training_loss),
    ("validation", "#e06a10", |round| Some(round.validation_loss)),
];

pub fn svg<'a>(stages: impl Iterator<Item = &'a [Round]>) -> String {
    let placed =
        |(index, rounds)| format!(r#"<g transform="translate({})">{}</g>"#, index as f64 * SIZE[0], figure(rounds));
    let figures: Vec<String> = stages.enumerate().map(placed).collect();
    let (width, height, figures) = (figures.len() as f64 * SIZE[0], SIZE[1], figures.join("\n"));
    format!(
        r#"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" font-family="sans-serif" font-size="13">
<rect width="100%" height="100%" fill="white"/>
{figures}
</svg>
"#
    )
}

fn figure(rounds: &[Round]) -> String {
    let points = |loss: Loss| {
        let point =
            move |round: &Round| Some((round.step as f64, f64::from(loss(round).filter(|own| own.is_finite())?)));
        rounds.iter().filter_map(point)
    };
    let all = || LINES.iter().flat_map(|(.., loss)| points(*loss));
    let steps = Axis::over(all().map(|(step, _)| step), 5.0, X_AXIS);
    let losses = Axis::over(all().map(|(_, loss)| loss), 1e-3, Y_AXIS);
    let ([left, right], [bottom, top]) = (X_AXIS, Y_AXIS);

    let mut svg = format!(r#"<text x="{left}" y="22">Loss: {}"#, rounds.first().map_or("", |first| &first.stage));
    svg.extend(LINES.map(|(name, colour, _)| format!(r#"<tspan dx="12" fill="{colour}">━ {name}</tspan>"#)));
    svg += &format!(r#"</text><text x="{}" y="{}">step</text>"#, 0.5 * (left + right), bottom + 36.0);
    svg.extend(steps.ticks().map(|(x, label)| {
        format!(
            r##"<path d="M{x:.1} {top}V{bottom}" stroke="#e1e6ec"/><text x="{x:.1}" y="{bottom}" dy="17" text-anchor="middle">{label}</text>"##
        )
    }));
    svg.extend(losses.ticks().map(|(y, label)| {
        format!(
            r##"<path d="M{left} {y:.1}H{right}" stroke="#e1e6ec"/><text x="{left}" y="{y:.1}" dx="-6" dy="4" text-anchor="end">{label}</text>"##
        )
    }));
    svg.extend(LINES.map(|(_, colour, loss)| {
        let pixel = |(step, loss)| format!("{:.1},{:.1} ", steps.pixel(step), losses.pixel(loss));
        let pixels: String = points(loss).map(pixel).collect();
        format!(r#"<polyline points="{pixels}" fill="none" stroke="{colour}" stroke-width="1.5"/>"#)
    }));
    svg
}

/// It begins and ends at a tick, and ticks are round numbers.
struct Axis {
    low: f64,
    tick: f64,
    intervals: f64,
    pixels: [f64; 2],
}

impl Axis {
    fn over(values: impl Iterator<Item = f64>, least_span: f64, pixels: [f64; 2]) -> Self {
        let bounds = values.map(|value| (value, value)).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
        let (low, high) = bounds.unwrap_or_default();
        let rough = (high - low).max(least_span) / 6.0;
        let power = 10f64.powf(rough.log10().floor());
        let tick = power * [1.0, 2.0, 5.0].into_iter().find(|factor| factor * power >= rough).unwrap_or(10.0);
        let low = (low / tick).floor() * tick;
        Self { low, tick, intervals: ((high - low) / tick).ceil().clamp(1.0, 8.0), pixels }
    }

    fn pixel(&self, value: f64) -> f64 {
        self.pixels[0] + (value - self.low) / (self.intervals * self.tick) * (self.pixels[1] - self.pixels[0])
    }

    fn ticks(&self) -> impl Iterator<Item = (f64, String)> {
        let decimals = (-self.tick.log10() - 1e-9).ceil() as usize;
        let values = (0..=self.intervals as u32).map(|index| self.low + f64::from(index) * self.tick);
        values.map(move |value| (self.pixel(value), format!("{value:.decimals$}")))
    }
}
