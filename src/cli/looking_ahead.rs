//! What a run on files does after its last step, if it has a lead.

use anyhow::{Result, anyhow};

use super::terminal::{advance, progress};
use crate::merge::{NoNowcast, Nowcast, NowcastInputs, RecentScans, Settings};
use crate::model::{Grid, Product, Span};

/// `product` is the last step's, if that has one. It and the scans are freed before the steps are made.
pub fn start_nowcast(
    settings: &Settings,
    grid: &Grid,
    product: Option<Product>,
    scans: RecentScans,
    lead: Span,
) -> Result<Nowcast> {
    let started = product.ok_or(NoNowcast::NoRadar).and_then(|product| {
        let inputs = NowcastInputs {
            grid,
            product: &product,
            scans: &scans,
            lead,
        };
        Nowcast::new(settings, inputs)
    });
    started.map_err(|why| anyhow!("{why}{}", advice(&why)))
}

fn advice(why: &NoNowcast) -> &'static str {
    match why {
        NoNowcast::NoRadar | NoNowcast::StaleRadar => {
            "; let the last step end with the scans, by --step, --offset or --to"
        }
        NoNowcast::SparseScans => "; give the scans of the last half hour",
        NoNowcast::RadarInDoubt(_) => "; if you know that the radar is right, pass --trust radar",
        _ => "",
    }
}

/// Each step is written while the next is made.
pub fn write_steps(
    mut nowcast: Nowcast,
    mut write: impl FnMut(Product) -> Result<()> + Send,
) -> Result<()> {
    let bar = progress(nowcast.steps_left(), "steps ahead");
    let mut unwritten = nowcast.next_step(|| false)?;
    while let Some(product) = unwritten {
        let (next, written) = rayon::join(|| nowcast.next_step(|| false), || write(product));
        written?;
        unwritten = next?;
        advance(&bar)?;
    }
    bar.finish_and_clear();
    Ok(())
}
