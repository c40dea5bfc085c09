//! Puts the parts' results together as a product, with the account of each gauge.

use std::collections::BTreeMap;

use super::analysis::Analysis;
use super::estimate::Outcome;
use super::methods::{Estimate, Uses};
use super::observe::{Observation, Paired};
use super::settings::Settings;
use crate::model::{
    FeedFault, GaugeReport, Layer, LinkReport, MethodName, MissingRadar, Note, NoteCode, Period,
    Preparation, Product, Report, Stage, Summary,
};

/// It has no catchments yet.
pub fn product_of(
    analysis: Analysis,
    period: Period,
    settings: &Settings,
    missing_radars: Vec<MissingRadar>,
) -> Product {
    let Analysis {
        prepared,
        rolling,
        outcome,
        ensemble,
        extremes,
    } = analysis;
    let mut gauges = account_for_gauges(&prepared.paired, &outcome);
    for (report, flag) in extremes.flags {
        gauges[report].used = true;
        gauges[report].flags = vec![flag];
    }
    let links = account_for_links(&prepared.paired, &outcome);
    let Estimate {
        surface,
        distribution,
        account,
        ..
    } = outcome.estimate;
    let radar = prepared.paired.into_raw();
    let notes = [
        prepared.feed_faults.iter().map(feed_note).collect(),
        extremes.notes,
        radar.notes,
        prepared.notes,
        ensemble.notes,
        account.notes,
        Vec::from_iter(link_note(&links)),
    ];
    let stages = &settings.stages;
    let is_bias_used = outcome.estimator.needs_unbiased_radar
        || stages.contains(&Stage::Quality)
        || stages.contains(&Stage::Alignment);
    let preparation = Preparation {
        stages: stages.clone(),
        gross_bias: prepared
            .bias
            .filter(|_| is_bias_used)
            .map(|bias| bias.factor),
        ..prepared.report
    };
    let report = Report {
        time: period.end,
        start: period.start,
        hour: None,
        method: MethodName::new(outcome.estimator.method.name()),
        requested_method: MethodName::new(settings.method.name()),
        reason: outcome.reason,
        notes: notes.concat(),
        preparation,
        variogram: account.variogram,
        error_statistics: rolling.models.error_statistics,
        learnt: account.learnt,
        distribution,
        ensemble: ensemble.report,
        scores: None,
        radar_coverage: radar.coverage,
        missing_radars,
        feed_faults: prepared.feed_faults,
        gauges_used: 0,
        gauges_rejected: 0,
        links_used: links.iter().filter(|link| link.used).count(),
        links_rejected: links.iter().filter(|link| link.reason.is_some()).count(),
        sources: prepared.sources,
        summary: Summary::of(&surface.mean).unwrap_or_default(),
    };
    let mut layers = BTreeMap::from_iter(account.layer);
    if let Ok(depth_mm) = radar.depth_mm {
        layers.insert(Layer::Radar, depth_mm);
    }
    let mut product = Product {
        report,
        depth_mm: surface.mean,
        sd_mm: surface.sd,
        layers,
        members: ensemble.members,
        catchments: Vec::new(),
        gauges,
        links,
    };
    recount_gauges(&mut product);
    product
}

/// After its gauges' reports have changed.
pub fn recount_gauges(Product { report, gauges, .. }: &mut Product) {
    report.gauges_used = gauges.iter().filter(|gauge| gauge.used).count();
    report.gauges_rejected = gauges.iter().filter(|gauge| gauge.reason.is_some()).count();
    let is_of_gauges = |code| matches!(code, NoteCode::GaugesRejected | NoteCode::GaugesDoubted);
    report.notes.retain(|note| !is_of_gauges(note.code));
    report.notes.extend(gauge_notes(gauges));
}

fn feed_note(fault: &FeedFault) -> Note {
    let code = if fault.is_in_doubt() {
        NoteCode::FeedInDoubt
    } else {
        NoteCode::FeedBroken
    };
    Note::new(code, fault.text.clone())
}

fn account_for_gauges(paired: &Paired, outcome: &Outcome) -> Vec<GaugeReport> {
    let results = &outcome.estimate.gauges;
    let mut reports = paired.gauge_reports.clone();
    let observations = paired.observations().iter().enumerate();
    for (index, gauge) in observations.filter(|(_, own)| own.is_gauge()) {
        let (used, reason) = usage(gauge, index, outcome);
        for &report in &gauge.reports {
            let report = &mut reports[report];
            report.used = used;
            report.reason = reason.map(str::to_owned);
            report.factor = results.factors.get(&index).copied();
            report.withheld = results.withheld.get(&index).copied();
            // One that quality control has doubted has its flag already.
            if gauge.is_trusted() {
                report.flags.extend(results.flags.get(&index).cloned());
            }
        }
    }
    reports
}

fn account_for_links(paired: &Paired, outcome: &Outcome) -> Vec<LinkReport> {
    let results = &outcome.estimate.gauges;
    let mut reports = paired.link_reports.clone();
    let observations = paired.observations().iter().enumerate();
    for (index, link) in observations.filter(|(_, own)| own.is_link()) {
        let (used, reason) = usage(link, index, outcome);
        let report = &mut reports[link.reports[0]];
        report.used = used;
        let unused = (!used).then_some("the step fell back on the radar alone");
        report.reason = reason.or(unused).map(str::to_owned);
        report.withheld = results.withheld.get(&index).copied();
        report.flags.extend(results.flags.get(&index).cloned());
    }
    reports
}

fn link_note(reports: &[LinkReport]) -> Option<Note> {
    let left_out = || {
        reports
            .iter()
            .filter_map(|own| Some((&own.link, own.reason.as_ref()?)))
    };
    let (link, reason) = left_out().next()?;
    let text = format!(
        "{} of {} links were left out, such as {link:?}: {reason}",
        left_out().count(),
        reports.len()
    );
    Some(Note::new(NoteCode::LinksRejected, text))
}

/// Whether the observation with this index shaped the field, and what kept it from that.
fn usage(gauge: &Observation, index: usize, outcome: &Outcome) -> (bool, Option<&'static str>) {
    let uses = if outcome.gap_fillers.contains(&index) {
        Uses::All
    } else {
        outcome.estimate.gauges.uses
    };
    match (uses, gauge.cell(), gauge.radar_mm) {
        (Uses::All, ..) | (Uses::OnGrid, Some(_), _) | (Uses::WithRadar, _, Some(_)) => {
            (true, None)
        }
        (Uses::None, _, Some(_)) => (false, None),
        (_, None, _) => (false, Some("it is outside the grid")),
        (_, Some(_), None) => (false, Some("the radar is missing at its cell")),
    }
}

fn gauge_notes(reports: &[GaugeReport]) -> Vec<Note> {
    let summarise = |code, what: &str, why: fn(&GaugeReport) -> Option<&String>| {
        let (station, first) = reports
            .iter()
            .find_map(|gauge| Some((&gauge.station, why(gauge)?)))?;
        let count = reports.iter().filter_map(why).count();
        let text = format!(
            "{count} of {} gauges {what}, such as {station:?}: {first}",
            reports.len()
        );
        Some(Note::new(code, text))
    };
    let rejected = summarise(NoteCode::GaugesRejected, "were left out", |gauge| {
        gauge.reason.as_ref()
    });
    let doubted = summarise(NoteCode::GaugesDoubted, "are in doubt", |gauge| {
        gauge
            .flags
            .first()
            .filter(|_| gauge.used)
            .map(|flag| &flag.text)
    });
    rejected.into_iter().chain(doubted).collect()
}
