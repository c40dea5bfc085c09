//! The first page: the latest map of each domain.

use axum::extract::State;
use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::{Problem, Shared};
use crate::formats::RAIN_SCALE;
use crate::model::Span;
use crate::service::{Domain, ProductView};
use crate::store::ProductQuery;

pub async fn latest(State(service): Shared) -> Result<Markup, Problem> {
    let mut sections = Vec::new();
    for domain in service.domains() {
        let product = service.store.product(&domain.name, ProductQuery::default()).await?;
        sections.push(section(domain, product.map(|stored| ProductView::new(stored, ""))));
    }
    Ok(html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta http-equiv="refresh" content="3";
                link rel="icon" href="data:,";
                title { "rainmerge" }
                style { (PreEscaped(include_str!("page.css"))) }
            }
            body {
                header { h1 { "rainmerge" } a href="/v1/openapi.json" { "API" } a href="/metrics" { "Metrics" } }
                @for section in sections { (section) }
            }
        }
    })
}

fn section(domain: &Domain, product: Option<ProductView>) -> Markup {
    let Some(ProductView { report, links, revision, .. }) = product else {
        return html! { section { div { h2 { (domain.name) } p { "No step has been merged yet. Send radar and gauges." } } } };
    };
    let age = Span::between(report.time, chrono::Utc::now());
    let is_stale = age.seconds() > 2 * domain.clock.length().seconds() + domain.gauge_wait.seconds();
    html! {
        section {
            figure {
                img src=(links.map) alt={ "Map of rain over " (report.period()) };
                figcaption {
                    @for (least, [red, green, blue]) in RAIN_SCALE {
                        span style={ "border-color: rgb(" (red) " " (green) " " (blue) ")" } { (least) }
                    }
                    span.missing { "no data" }
                }
            }
            div {
                h2 { (domain.name) }
                p { "Millimetres in the " (domain.clock.length()) " to " strong { (report.time.format("%Y-%m-%d %H:%M UTC")) } }
                @if is_stale { p.warning { "This is " (Span::minutes((age.seconds() / 60) as u32)) " old." } }
                @if let Some(reason) = &report.reason { p.warning { "Fallback: " (reason) } }
                dl {
                    dt { "Method" } dd { (report.method) }
                    dt { "Revision" } dd { (revision) }
                    dt { "Gauges" } dd { (report.gauges_used) " used, " (report.gauges_rejected) " left out" }
                    dt { "Mean, peak" } dd { (format!("{:.2} mm, {:.1} mm", report.summary.mean_mm, report.summary.max_mm)) }
                    @if let Some(error) = &report.error_statistics {
                        dt { "Gauges over radar" } dd { (format!("{:+.1} ± {:.1} dB", error.mean_db, error.sd_db)) }
                    }
                }
                ul { @for note in &report.notes { li { (note.text) } } }
                p { a href=(links.field) { "NetCDF" } " · " a href=(links.product) { "JSON" } }
            }
        }
    }
}
