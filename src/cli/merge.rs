//! `rainmerge merge`: the service's engine on files.

use std::collections::{BTreeMap, BTreeSet};
use std::io::Write;
use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};

use super::files::{InputFiles, StepRange, StepSource};
use super::options::FileSettings;
use super::output::Output;
use super::terminal::{print, progress, warn_each};
use crate::formats::catchments::SeriesWriter;
use crate::formats::{FieldWriter, json_as_written};
use crate::merge::{State, merge_step};
use crate::model::{Product, format_time};
use crate::verify::leave_one_out_scores;

/// A product of up to this size is written during the next merge, and a larger one before it.
const MAX_VALUES_TO_HOLD: usize = 16 << 20;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    files: InputFiles,
    /// The NetCDF file to write
    #[arg(long, value_name = "FILE.nc")]
    out: PathBuf,
    /// Also write each step's full account, one JSON object a line
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,
    /// Where the catchments' rain goes, as CSV [default: beside --out, ending in .catchments.csv]
    #[arg(long, value_name = "FILE.csv")]
    catchments_out: Option<PathBuf>,
    #[command(flatten)]
    range: StepRange,
    #[command(flatten)]
    settings: FileSettings,
}

pub fn run(arguments: Arguments) -> Result<()> {
    let domain = arguments.settings.resolve()?;
    let settings = domain.options.settings().map_err(anyhow::Error::msg)?;
    let files = &arguments.files;
    ensure!(
        files.links.is_empty() || settings.takes_links(),
        "--links needs the method auto, without --textbook or --variogram"
    );
    ensure!(
        files.sources.is_empty() || settings.takes_sources(),
        "--source needs a method that has both radar and gauges, without --textbook"
    );
    let mut source = StepSource::open(arguments.files, &arguments.range, &domain)?;
    let grid = source.grid.clone();
    let out = Output::create(&arguments.out)?;
    let report = arguments
        .report
        .as_deref()
        .map(Output::create)
        .transpose()?;
    let mut writer = FieldWriter::for_products(out.writer(), &grid, settings.ensemble.members)?;
    let series_path = arguments
        .catchments_out
        .unwrap_or_else(|| arguments.out.with_extension("catchments.csv"));
    let series_file = (!settings.catchments.shapes.is_empty())
        .then(|| Output::create(&series_path))
        .transpose()?;
    let mut series = series_file
        .as_ref()
        .map(|file| SeriesWriter::new(file.writer(), settings.ensemble.members))
        .transpose()?;

    let mut state = State::default();
    let mut tally = Tally::default();
    let bar = progress(source.steps_left(), "steps");
    let mut write = |product: Option<Product>| -> Result<()> {
        let Some(product) = product else {
            return Ok(());
        };
        writer
            .add_product(&product)
            .with_context(|| format!("cannot write {}", arguments.out.display()))?;
        if let Some(series) = &mut series {
            product
                .catchments
                .iter()
                .try_for_each(|rain| series.add(product.report.period(), rain))?;
        }
        report
            .as_ref()
            .map_or(Ok(()), |report| write_report(report, product))
    };
    let mut unwritten = None;
    while let Some(step) = source.next_step()? {
        let inputs = step.inputs(&grid);
        let (merged, written) = rayon::join(
            || merge_step(&settings, &inputs, &state),
            || write(unwritten.take()),
        );
        written?;
        match merged {
            Ok(merged) => tally.add(unwritten.insert(merged.hand_on(&mut state))),
            Err(why) => tally.skipped.push(format!(
                "{}: no product: {why}",
                format_time(step.period.end)
            )),
        }
        if grid.cells() * (2 + settings.ensemble.members) > MAX_VALUES_TO_HOLD {
            write(unwritten.take())?;
        }
        bar.inc(1);
    }
    write(unwritten)?;
    bar.finish_and_clear();
    warn_each("step", &tally.skipped);
    warn_each("step", &tally.fallbacks);
    if tally.methods.is_empty() {
        bail!("no step gave a product; check --step and --offset against `rainmerge inspect`");
    }
    drop(writer.finish()?);
    out.keep()?;
    drop(series.map(SeriesWriter::finish).transpose()?);
    [report, series_file]
        .into_iter()
        .flatten()
        .try_for_each(Output::keep)?;
    if !tally.uncovered.is_empty() {
        warn_each(
            "catchment",
            &tally
                .uncovered
                .iter()
                .map(|name| format!("{name:?} lacks data over some of its area, in some steps"))
                .collect::<Vec<_>>(),
        );
    }
    let methods = tally
        .methods
        .iter()
        .map(|(method, steps)| format!("{steps} by {method}"))
        .collect::<Vec<_>>();
    print(format_args!(
        "wrote {}; steps: {}",
        arguments.out.display(),
        methods.join(", ")
    ));
    Ok(())
}

fn write_report(output: &Output<'_>, mut product: Product) -> Result<()> {
    product.report.scores = leave_one_out_scores(&product);
    let mut line = json_as_written(&product.report)?;
    line["gauges"] = json_as_written(&product.gauges)?;
    if !product.links.is_empty() {
        line["microwave_links"] = json_as_written(&product.links)?;
    }
    line["catchments"] = json_as_written(&product.catchments)?;
    let mut writer = output.writer();
    writeln!(writer, "{line}")?;
    Ok(writer.flush()?)
}

#[derive(Default)]
struct Tally {
    methods: BTreeMap<String, usize>,
    fallbacks: Vec<String>,
    skipped: Vec<String>,
    uncovered: BTreeSet<String>,
}

impl Tally {
    fn add(
        &mut self,
        Product {
            report, catchments, ..
        }: &Product,
    ) {
        self.uncovered.extend(
            catchments
                .iter()
                .filter(|rain| rain.coverage < 0.999)
                .map(|rain| rain.name.clone()),
        );
        *self.methods.entry(report.method.to_string()).or_default() += 1;
        if report.reason.is_some() {
            self.fallbacks.push(format!(
                "{}: used {}: {}",
                format_time(report.time),
                report.method,
                report.remarks().join("; ")
            ));
        }
    }
}
