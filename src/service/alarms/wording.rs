//! A warning in words, for people who read it outside the dashboard.

use url::form_urlencoded::Serializer;

use crate::model::{Bound, Time};
use crate::store::Standing;

/// A user's text without anything that could end a line, a header or an XML document.
pub fn one_line(text: &str) -> String {
    let is_unfit = |c: char| c.is_control() || "\u{2028}\u{2029}\u{fffe}\u{ffff}".contains(c);
    text.replace(is_unfit, " ")
}

pub fn time_text(time: Time) -> String {
    time.format("%Y-%m-%d %H:%M UTC").to_string()
}

/// Like "34.2 mm in the 1h to 2024-06-01 14:00 UTC, with a 90 % chance of over 30 mm."
pub fn cause_text(cause: &Standing) -> String {
    let window = &cause.exceedance;
    let at_least = if window.missing_steps > 0 {
        "At least "
    } else {
        ""
    };
    let mut text = format!(
        "{at_least}{:.1} mm in the {} to {}, with a {:.0} % chance of over {} mm.",
        window.total_mm,
        window.duration,
        time_text(cause.time),
        100.0 * window.probability,
        window.depth_mm,
    );
    if let Some(rarest) =
        (cause.return_period.as_ref()).filter(|one| one.bound != Some(Bound::Under))
    {
        let about = if rarest.bound.is_some() {
            "over"
        } else {
            "about"
        };
        let (duration, years) = (rarest.duration, rarest.years);
        let decimals = usize::from(years < 10.0);
        text += &format!(
            " The {duration} total has a return period of {about} {years:.decimals$} years."
        );
    }
    if let Some(held) = &cause.held {
        text += &format!(" Not cleared, because {}.", one_line(held));
    }
    if !cause.marks.is_empty() {
        text += " A feed was broken or in doubt.";
    }
    text
}

/// To the dashboard's newest step.
pub fn view_link(base_url: &str, domain: &str, catchment: Option<&str>) -> String {
    let mut terms = Serializer::new(String::new());
    terms.append_pair("domain", domain);
    terms.extend_pairs(catchment.map(|name| ("select", format!("catchment:{name}"))));
    format!("{base_url}/#{}", terms.finish())
}
